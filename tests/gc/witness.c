#include "gc/witness.h"

#define WITNESS_BYTE 0x5a

static const size_t tier_sizes[] = {48, 5008, 200000, 5 * MIB};
static size_t times_disabled;

bool snapshots_may_fail;

bool has_option(const char *option) {
    const char *options = getenv("PACMALLOC_CONF");
    return options && strstr(options, option);
}

void *collected_block(size_t size) {
    void *block = has_option("gc=collect") ? malloc(size) : pac_gc_malloc(size);
    assert_non_null(block);
    return block;
}

NOINLINE void wipe_stack(void) {
    char frames[16 * KIB];
    explicit_bzero(frames, sizeof frames);
}

static NOINLINE void make_in_own_frame(struct witness *witness, size_t size) {
    void *block = memset(collected_block(size), WITNESS_BYTE, size);
    *witness = (struct witness){HIDDEN_ADDRESS(block), size, pac_gc_weak_new(block)};
    assert_non_null(witness->weak);
}

struct witness witness_make(size_t size) {
    pac_gc_disable();
    times_disabled++;
    struct witness witness;
    make_in_own_frame(&witness, size);
    wipe_stack();
    return witness;
}

static NOINLINE bool look_in_own_frame(struct witness witness) {
    const void *block = pac_gc_weak_get(witness.weak);
    assert_true(!block || is_filled_with(block, min_size(witness.size, 48), WITNESS_BYTE));
    return block;
}

bool witness_is_alive(struct witness witness) {
    bool is_alive = look_in_own_frame(witness);
    wipe_stack();
    return is_alive;
}

struct pac_gc_stats gc_stats(void) {
    struct pac_gc_stats stats;
    pac_gc_get_stats(&stats, sizeof stats);
    return stats;
}

void collect_and_verify(void) {
    struct witness garbage[COUNT_OF(tier_sizes) - 1];
    for (size_t index = 0; index < COUNT_OF(garbage); index++)
        garbage[index] = witness_make(tier_sizes[index]);
    struct pac_gc_stats before = gc_stats();
    for (; times_disabled > 0; times_disabled--)
        pac_gc_enable();
    wipe_stack();
    pac_gc_collect();
    assert_int_equal(gc_stats().refusals, 0);
    if (has_option("gc_concurrent=1") && !snapshots_may_fail)
        assert_at_least(gc_stats().concurrent_collections, before.concurrent_collections + 1);
    size_t dead_bytes = 0;
    for (size_t index = 0; index < COUNT_OF(garbage); index++)
        dead_bytes += witness_is_alive(garbage[index]) ? 0 : garbage[index].size;
    assert_at_least(dead_bytes, 1);
    /* A block may have died only in another thread's later collection, which leaves its sweep for afterwards. */
    if (gc_stats().collections > before.collections + 1) pac_trim();
    assert_at_least(gc_stats().reclaimed_bytes - before.reclaimed_bytes, dead_bytes);
    const char *broken = pac_check_heap();
    if (broken) fail_msg("%s", broken);
    wipe_stack();
}

/* Any six bytes are an unaligned pointer, and some point into a given MiB in one small process of 150,000. In an
 * address space of 39 bits, as an emulator's is, a small number after two or three zero bytes points into the heap.
 * Only a tiny block is safe from all of those. */
static bool may_be_kept_by_chance(struct witness witness) {
    return has_option("gc=collect") && witness.size > (~witness.hidden < bit(40) ? tier_sizes[0] : MIB);
}

void check_root(void (*hold)(uintptr_t hidden, size_t size)) {
    for (size_t index = 0; index < COUNT_OF(tier_sizes); index++) {
        struct witness witness = witness_make(tier_sizes[index]);
        hold(witness.hidden, witness.size);
        collect_cleanly();
        collect_cleanly();
        if (!witness_is_alive(witness)) fail_msg("a live block of %zu bytes was reclaimed", witness.size);
        hold(HIDDEN_ADDRESS(NULL), 0);
        collect_cleanly();
        if (witness_is_alive(witness) && !may_be_kept_by_chance(witness))
            fail_msg("a dead block of %zu bytes at %p was kept", witness.size, REVEALED(witness.hidden));
    }
}
