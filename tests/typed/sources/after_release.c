#include <pacmalloc.h>

int main(void) {
    struct pac_layout layout = {.name = "cell", .size = sizeof(int)};
    volatile int *cell = pac_block_new(pac_block_define(&layout, sizeof layout), 0);
    pac_block_release((void *)cell);
    *cell = 1;
    return 0;
}
