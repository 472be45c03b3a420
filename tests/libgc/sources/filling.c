/* Fills the address space with a list, drops that, and fills it again. Prints the kilobytes that it got each time. */
#include <gc/gc.h>
#include <stdio.h>

static void **volatile list;

int main(void) {
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    for (int round = 0; round < 2; round++) {
        long count = 0;
        for (void **node; (node = GC_MALLOC(1000)); count++) {
            *node = list;
            list = node;
        }
        while (list) {
            void **next = *list;
            *list = NULL;
            list = next;
        }
        printf("%ld\n", count);
    }
    return 0;
}
