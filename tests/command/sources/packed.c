/* A list whose links are all unaligned, and one block that is really lost. */
#include <stdlib.h>
#include <string.h>

struct __attribute__((packed)) node {
    char kind[3];
    struct node *next;
};

static volatile struct node head __attribute__((aligned(8)));

static __attribute__((noinline)) void build(void) {
    for (size_t size = sizeof(struct node); size < 8000000; size *= 3) {
        struct node *node = malloc(size);
        node->next = head.next;
        head.next = node;
    }
    void *volatile lost = malloc(77);
    lost = NULL;
    (void)lost;
}

int main(void) {
    build();
    return 0;
}
