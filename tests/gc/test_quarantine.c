/* gc=quarantine. */
#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "gc/errands.h"
#include "gc/witness.h"
#include "support/random.h"

#define ON "gc=quarantine"
#define TEST_QUARANTINED(name) TEST_WITH(name, ON, ON ",checks=full")

static char *volatile dangling;
static char *volatile *place = &dangling;

static NOINLINE uintptr_t free_but_point_into(size_t size, size_t offset) {
    char *block = filled_block(size, 7);
    free(block);
    assert_true(is_filled_with(block, size, 0));
    *place = block + offset;
    return HIDDEN_ADDRESS(block);
}

/* Whether any of many blocks of that size, with searches in between, overlaps the one that was freed. */
static NOINLINE bool is_handed_out(uintptr_t hidden, size_t size) {
    void *pile = NULL;
    bool overlaps = false;
    for (size_t count = 0; count < clamp_size(20 * MIB / size, 8, 20000); count++) {
        pile_push(&pile, malloc(max_size(size, sizeof pile)));
        overlaps |= HIDDEN_ADDRESS(pile) - hidden + size - 1 < 2 * size - 1;
    }
    pile_free(pile);
    return overlaps;
}

static bool is_reused_after_searches(uintptr_t hidden, size_t size) {
    for (int round = 0; round < 3; round++) {
        wipe_stack();
        pac_gc_collect();
        pac_trim();
        if (is_handed_out(hidden, size)) return true;
    }
    return false;
}

TEST_QUARANTINED(a_block_is_reused_only_once_no_pointer_leads_into_it) {
    for (size_t sample = 0; sample < SAMPLE_COUNT; sample++) {
        size_t size = sample_sizes[sample];
        for (size_t offset = 0; offset < size; offset += max_size(size - 1, 1)) {
            uintptr_t hidden = free_but_point_into(size, offset);
            assert_false(is_reused_after_searches(hidden, size));
            size_t before = quarantined_bytes();
            dangling = NULL;
            assert_at_most(quarantined_bytes() + size, before);
        }
    }
    assert_null(pac_check_heap());
}

/* Live neighbours keep its memory from going back to the system, after which the address might never come up again.
 * They also use up the first few requests of a class, which do not come from its slabs. */
TEST_WITH(a_released_block_is_handed_out_again, ON) {
    for (size_t size = 48; size < MIB; size *= 20) {
        pile_make(min_size(100 * size, MIB), size);
        uintptr_t hidden = free_but_point_into(size, 0);
        pile_make(size, size);
        dangling = NULL;
        wipe_stack();
        pac_gc_collect();
        /* The search of the chains can pass over a chunk that fits only just. */
        assert_true(is_handed_out(hidden, size) || is_handed_out(hidden, size / 2));
    }
}

static void dangle_in_own_storage(uintptr_t unused) {
    static _Thread_local char *volatile in_tls;
    place = &in_tls + unused;
}

TEST_WITH(the_pointer_may_be_in_any_block_even_a_hidden_one_or_in_another_thread, ON, ON ",stop=signal") {
    for (size_t sample = 1; sample <= SAMPLE_COUNT; sample++) {
        if (sample < SAMPLE_COUNT) place = (char **)calloc(1, sample_sizes[sample]) + sample_sizes[sample] / 8 - 1;
        if (sample == SAMPLE_COUNT) on_other_thread(dangle_in_own_storage, 0);
        uintptr_t hidden = free_but_point_into(48, 0);
        place = NULL;
        assert_false(is_reused_after_searches(hidden, 48));
    }
}

static char **map_shared(size_t size) {
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(pages, MAP_FAILED);
    return pages;
}

TEST_WITH(the_pointer_may_be_in_a_small_shared_mapping_or_a_page_that_is_read_only, ON) {
    char **private_page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char **places[] = {map_shared(4 * MIB), private_page};
    for (size_t index = 0; index < COUNT_OF(places); index++) {
        place = places[index];
        uintptr_t hidden = free_but_point_into(48, 0);
        if (index > 0) assert_int_equal(mprotect(private_page, 1, PROT_READ), 0);
        assert_false(is_reused_after_searches(hidden, 48));
    }
}

/* Its pages are as those that another process has written: there, but not mapped here. */
TEST_WITH(a_large_shared_mapping_is_not_read, ON) {
    enum { SIZE = 32 * MIB };
    assert_int_equal(madvise(memset(map_shared(SIZE), 1, SIZE), SIZE, MADV_DONTNEED), 0);
    for (size_t bytes = 0; bytes < 16 * MIB; bytes += 1000)
        free(filled_block(1000, 1));
    assert_at_most(resident_bytes(), 12 * MIB); /* so there have been searches */
    assert_at_most(resident_shared_bytes(), MIB);
}

static NOINLINE uintptr_t resize_and_dangle(size_t size, size_t new_size) {
    char *block = filled_block(size, 7);
    void *neighbour = malloc(size);
    dangling = block + size - 1;
    assert_true(is_filled_with(realloc(block, new_size), min_size(size, new_size), 7));
    free(neighbour);
    return HIDDEN_ADDRESS(block);
}

TEST_QUARANTINED(what_realloc_leaves_behind_is_held_too) {
    for (size_t sample = 2; sample < SAMPLE_COUNT; sample++) {
        size_t size = sample_sizes[sample];
        assert_false(is_reused_after_searches(resize_and_dangle(size, size * 3), size));
        assert_false(is_reused_after_searches(resize_and_dangle(size, size / 4), size));
    }
}

static void free_twice(void *size) {
    dangling = malloc(*(size_t *)size);
    free(dangling);
    memset(dangling, 1, *(size_t *)size);
    for (int round = 0; round < 100; round++)
        pile_free(pile_make(100 * KIB, max_size(*(size_t *)size, 8)));
    free(dangling);
}

TEST_QUARANTINED(a_double_free_is_caught_however_late) {
    for (size_t sample = 0; sample < SAMPLE_COUNT; sample++) {
        char errors[256];
        int status = run_in_child(free_twice, (void *)&sample_sizes[sample], errors, sizeof errors);
        assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
        assert_non_null(strstr(errors, "double free"));
    }
}

TEST_WITH(long_blocks_give_their_pages_back_at_once, ON) {
    for (size_t size = MIB; size <= 64 * MIB; size *= 8) {
        dangling = filled_block(size, 1);
        size_t before = resident_bytes();
        free(dangling);
        assert_at_most(resident_bytes(), before - size / 10 * 9);
    }
}

static _Atomic size_t faults;

/* Each thread keeps some pointers to blocks that it has freed. Those must go on reading as zero. */
static void churn_and_dangle(size_t number) {
    char *kept[64] = {NULL};
    for (uint64_t random = number + 1, step = 0; step < 200000; step++) {
        size_t size = 8 + random_below(&random, step % 100 ? 300 : 20000);
        char *block = memset(malloc(size), 1, size);
        char **slot = &kept[step / 1000 % COUNT_OF(kept)];
        faults += kept[step % COUNT_OF(kept)] && *kept[step % COUNT_OF(kept)] != 0;
        for (size_t index = 0; index < COUNT_OF(kept); index++)
            faults += kept[index] == block;
        free(block);
        if (step % 1000 == 0) *slot = block;
    }
}

TEST_WITH(the_gaps_between_aligned_blocks_count_towards_a_search, ON) {
    for (size_t alignment = 2 * KIB; alignment <= 512 * KIB; alignment *= 4) {
        for (size_t bytes = 0; bytes < 128 * MIB; bytes += alignment)
            free(memset(aligned_alloc(alignment, 64), 1, 64));
    }
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    assert_at_most(stats.peak_held_bytes, 32 * MIB);
}

TEST_WITH(threads_churn_in_bounded_memory, ON, ON ",stop=signal", ON ",limit=8m,gc_overhead=10000") {
    run_threads(4, churn_and_dangle);
    assert_int_equal(faults, 0);
    assert_at_most(resident_bytes(), 24 * MIB);
    assert_null(pac_check_heap());
}
