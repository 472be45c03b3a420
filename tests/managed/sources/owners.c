/* Gives blocks from malloc to objects that live on, young, old and large, and to objects that die. */
#include <pacmalloc_managed.h>
#include <stdlib.h>
#include <string.h>

static struct pac_managed_thread *thread;
static const struct pac_type *owner_type;
static void *owners[6];

static void report_owners(struct pac_managed_thread *reporter, void *unused) {
    (void)unused;
    pac_managed_add_roots(reporter, owners, sizeof owners / sizeof *owners, PAC_MANAGED_PRECISE);
}

__attribute__((noinline)) static void make_owner(size_t root, size_t extra, size_t block_size) {
    void **owner = owners[root] = pac_managed_new(thread, owner_type, extra);
    *owner = malloc(block_size);
}

__attribute__((noinline)) static void wipe_stack(void) {
    char stale_frames[16384];
    explicit_bzero(stale_frames, sizeof stale_frames);
}

int main(int argc, char **argv) {
    struct pac_layout layout = {.name = "owner", .size = sizeof(void *)};
    owner_type = pac_block_define(&layout, sizeof layout);
    thread = pac_managed_attach(pac_managed_create(NULL, 0));
    pac_managed_set_roots(thread, report_owners, NULL);

    make_owner(0, 0, 1);
    make_owner(1, 100000, 2);
    make_owner(2, 0, 100);
    make_owner(3, 100000, 200);
    wipe_stack();
    pac_managed_collect(thread, PAC_MANAGED_MINOR);
    make_owner(4, 0, 400);
    owners[2] = owners[3] = owners[4] = NULL;
    wipe_stack();
    pac_managed_collect(thread, argc > 1 && strcmp(argv[1], "compact") == 0 ? PAC_MANAGED_COMPACT : PAC_MANAGED_FULL);
    make_owner(5, 0, 4);
    wipe_stack();
    return 0;
}
