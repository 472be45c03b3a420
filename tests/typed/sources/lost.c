/* Loses a cycle of two, keeps one block, and protects and loses another. */
#include <pacmalloc.h>
#include <string.h>

struct pair {
    struct pair *other;
    long unused;
};

static void *volatile kept;

__attribute__((noinline)) static void lose(const struct pac_type *pair, const struct pac_type *atom) {
    struct pair *first = pac_block_new(pair, 0);
    first->other = pac_block_new(pair, 0);
    first->other->other = first;
    pac_block_protect(pac_block_new(atom, 0));
    pac_block_release(pac_block_new(atom, 0));
    kept = pac_block_new(atom, 5000);
}

int main(void) {
    struct pac_layout pair = {"pair", sizeof(struct pair), (size_t[]){0}, 1, 0, NULL};
    struct pac_layout atom = {.name = "an \033 atom", .size = 10};
    const struct pac_type *first = pac_block_define(&pair, sizeof pair);
    lose(first, pac_block_define(&atom, sizeof atom));
    char stale_frames[16384];
    explicit_bzero(stale_frames, sizeof stale_frames);
    return 0;
}
