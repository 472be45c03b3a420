/* Calls every function of the released header, as a program that was built against it would. */
#undef NDEBUG
#include <assert.h>
#include <pacmalloc.h>
#include <string.h>

/* A later release may have longer structures, and must leave what follows the old ones alone. */
#define ASSERT_FILLS(type, call, condition)       \
    do {                                          \
        struct {                                  \
            struct type it;                       \
            long guard;                           \
        } stats = {.guard = 42};                  \
        call;                                     \
        assert((condition) && stats.guard == 42); \
    } while (0)

static void use_the_heap(void) {
    char *block = pac_realloc(memset(pac_malloc(10), 7, 10), 5000);
    char *zeroed = pac_calloc(3, 100);
    char *aligned = pac_aligned_alloc(256, 256);
    assert(block[9] == 7 && pac_usable_size(block) >= 5000 && zeroed[299] == 0 && (uintptr_t)aligned % 256 == 0);
    ASSERT_FILLS(pac_stats, pac_get_stats(&stats.it, sizeof stats.it), stats.it.live_bytes >= 5556);
    pac_free(block);
    pac_free(zeroed);
    pac_free(aligned);
    pac_trim();
    assert(!pac_check_heap() && pac_version()[0] == '1');
}

static void count(void *block, void *counter) {
    *(int *)counter += block != NULL;
}

static __attribute__((noinline)) void drop_finalized_blocks(int *counter) {
    for (int index = 0; index < 1000; index++)
        assert(pac_gc_set_finalizer(pac_gc_malloc_noscan(100), count, counter) == 0);
}

static void use_the_collector(void) {
    static int finalized;
    static void *volatile kept;
    kept = pac_gc_malloc(100);
    struct pac_gc_weak *weak = pac_gc_weak_new(kept);
    pac_gc_disable();
    drop_finalized_blocks(&finalized);
    pac_gc_collect();
    assert(finalized == 0);
    pac_gc_enable();
    pac_gc_collect();
    assert(finalized > 900 && pac_gc_weak_get(weak) == kept);
    ASSERT_FILLS(pac_gc_stats, pac_gc_get_stats(&stats.it, sizeof stats.it), stats.it.collections > 0);
}

static void use_typed_blocks(void) {
    static const size_t offsets[] = {0};
    struct pac_layout layout = {"cell", sizeof(void *), offsets, 1, 0, NULL};
    const struct pac_type *type = pac_block_define(&layout, sizeof layout);
    pac_scope scope = pac_scope_open();
    void **parent = pac_block_new(type, 0);
    *parent = pac_block_share(pac_block_new(type, 8));
    memset(pac_scope_scratch(100), 0, 100);
    parent = pac_scope_close(scope, parent);
    void **copy = pac_block_resize(pac_block_copy(parent), 16);
    assert(pac_block_type(copy) == type && pac_block_size(copy) == 24 && pac_block_count(*copy) == 2);
    pac_block_release(parent);
    assert(pac_block_is_unique(*copy) && pac_block_publish(copy) == copy);
    pac_block_protect(copy);
    ASSERT_FILLS(pac_block_stats, pac_block_get_stats(type, &stats.it, sizeof stats.it), stats.it.blocks == 2);
}

int main(void) {
    use_the_heap();
    use_the_collector();
    use_typed_blocks();
    return 0;
}
