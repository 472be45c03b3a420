/* Leaks of every shape, beside blocks that are held in awkward ways. */
#include <pthread.h>
#include <stdint.h>

#include "lose.h"

struct node {
    struct node *next;
    char filler[32];
};

static void *volatile held[4];
static _Thread_local void *volatile held_by_thread;

APART struct node *make_list(int length) {
    struct node *list = NULL;
    for (int index = 0; index < length; index++) {
        struct node *node = malloc(sizeof *node);
        node->next = list;
        list = node;
    }
    return list;
}

APART void lose_cycle(void) {
    struct node *first = calloc(1, sizeof *first);
    first->next = calloc(1, sizeof *first);
    first->next->next = first;
    LOSE(first);
}

APART void lose_each_size(void) {
    for (size_t size = 1; size < 20000000; size *= 3)
        LOSE(malloc(size));
}

APART void lose_by_each_function(void) {
    void *aligned = NULL;
    if (posix_memalign(&aligned, 4096, 5000) == 0) LOSE(aligned);
    LOSE(strdup("eleven long"));
    LOSE(realloc(malloc(10), 70000));
    LOSE(realloc(malloc(70000), 10));
    LOSE(malloc(0));
}

APART void *lose_in_thread(void *unused) {
    LOSE(malloc(777));
    return unused;
}

int main(void) {
    held[0] = make_list(100);
    held[1] = malloc(9000000);
    held_by_thread = malloc(55);
    pthread_t thread;
    pthread_create(&thread, NULL, lose_in_thread, NULL);
    pthread_join(thread, NULL);
    LOSE(make_list(1000));
    lose_cycle();
    lose_each_size();
    lose_by_each_function();
    free(malloc(123));
    wipe_stack();
    return 0;
}
