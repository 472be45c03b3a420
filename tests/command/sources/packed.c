/* A list whose links are all unaligned, and one block that is really lost. */
#include "lose.h"

struct __attribute__((packed)) node {
    char kind[3];
    struct node *next;
};

static volatile struct node head __attribute__((aligned(8)));

APART void build(void) {
    for (size_t size = sizeof(struct node); size < 8000000; size *= 3) {
        struct node *node = malloc(size);
        node->next = head.next;
        head.next = node;
    }
    LOSE(malloc(77));
}

int main(void) {
    build();
    wipe_stack();
    return 0;
}
