/* How much freed memory stays: the budget, loops, sweeps, and the system's limits. */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "heap/heap.h"
#include "heap/pages/footprint.h"
#include "heap/shards/budget.h"
#include "heap/startup.h"
#include "os/clock.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/process.h"
#include "support/random.h"

static struct pac_stats stats(void) {
    struct pac_stats now;
    pac_get_stats(&now, sizeof now);
    return now;
}

static size_t kept_bytes(void) {
    return stats().held_bytes - stats().live_bytes;
}

static void *make(size_t total, size_t size) {
    void *pile = NULL;
    for (size_t bytes = 0; bytes < total; bytes += size) {
        void **block = pac_malloc(size);
        assert_non_null(block);
        *block = pile;
        pile = block;
    }
    return pile;
}

static void drop(void *pile) {
    for (void *next = NULL; pile; pile = next) {
        next = *(void **)pile;
        pac_free(pile);
    }
}

/* Returns the bytes that went back to the kernel in the last round. */
static size_t loop(size_t total, size_t size) {
    uint64_t returned = 0;
    for (size_t round = 0; round < 8; round++) {
        returned = stats().returned_bytes;
        drop(make(total, size));
    }
    return stats().returned_bytes - returned;
}

static const size_t sizes[] = {100, 5000, 300000, 6 * MIB};

TEST(one_peak_leaves_no_more_than_the_budget) {
    drop(make(200 * MIB, 5000));
    assert_in_range(kept_bytes(), MIB, 16 * MIB);
}

TEST(the_budget_follows_the_live_data) {
    void *live = make(640 * MIB, 5000);
    drop(make(200 * MIB, 5000));
    assert_in_range(kept_bytes(), 25 * MIB, 44 * MIB);
    drop(live);
    assert_at_most(kept_bytes(), 16 * MIB);
}

TEST(a_loop_keeps_what_it_reuses) {
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        assert_at_most(loop(40 * MIB, sizes[index]), MIB);
        pac_trim();
    }
}

TEST(what_a_loop_keeps_is_bounded) {
    for (size_t size = 1000; size <= MIB; size *= 1000) {
        assert_at_least(loop(300 * MIB, size), 200 * MIB);
        assert_in_range(kept_bytes(), 40 * MIB, 90 * MIB);
    }
}

TEST(memory_that_a_loop_no_longer_uses_goes_back) {
    for (size_t index = 0; index < COUNT_OF(sizes); index++)
        loop(20 * MIB, sizes[index]);
    assert_at_least(kept_bytes(), 16 * MIB);
    for (uint64_t end = os_milliseconds() + 20 * SWEEP_PERIOD; kept_bytes() > 2 * MIB; usleep(10000)) {
        assert_at_most(os_milliseconds(), end);
        drop(make(200 * KIB, 48));
    }
}

TEST(idle_memory_makes_way_for_a_new_peak) {
    loop(24 * MIB, 8 * MIB);
    make(64 * MIB, 100);
    loop(20 * MIB, 5000);
    pac_malloc(100 * MIB);
    assert_at_most(stats().peak_held_bytes, stats().live_bytes + 8 * MIB);
}

TEST(chunks_in_bins_add_little_to_the_peak) {
    for (size_t size = 2000; size < 60000; size += size / 8)
        loop(4 * MIB, size);
    assert_at_most(stats().peak_held_bytes, 12 * MIB);
}

TEST(a_fixed_budget_of_nothing_still_lets_a_loop_keep_its_memory) {
    heap_start();
    budget_fix(0);
    drop(make(8 * MIB, 200));
    assert_at_most(kept_bytes(), MIB);
    assert_int_equal(loop(8 * MIB, 200), 0);
}

TEST(trims_that_find_next_to_nothing_are_soon_skipped) {
    size_t trims = 0;
    for (size_t round = 0; round < 200; round++) {
        drop(make(64 * KIB, 4000));
        trims += heap_trim(true) > 0;
    }
    assert_in_range(trims, 8, 100);
    drop(make(8 * MIB, 4000));
    assert_at_least(heap_trim(true), 7 * MIB);
}

TEST(a_large_block_that_shrinks_gives_the_rest_back) {
    for (size_t count = 0; count < 10; count++) {
        void *block = pac_realloc(memset(pac_malloc(8 * MIB), 1, 8 * MIB), (3 + count % 3) * MIB + 1);
        assert_at_most(pac_usable_size(block), (3 + count % 3) * MIB + 64 * KIB);
    }
}

TEST(nor_does_any_long_block_keep_over_a_tenth_more_than_it_shrinks_to) {
    for (size_t size = 5000; size <= 40 * MIB; size *= 2)
        assert_at_most(pac_usable_size(pac_realloc(pac_malloc(size + size / 8), size)), size + size / 10);
}

TEST(units_that_shedding_itself_cuts_off_are_not_left_behind) {
    void *blocks[200] = {0};
    uint64_t random = 1;
    heap_start();
    budget_fix(0);
    for (size_t step = 0; step < 100000; step++) {
        if (step % 1000 == 0) pac_trim(); /* so that it never counts as a loop */
        void **block = &blocks[random_below(&random, COUNT_OF(blocks))];
        bool allocates = !*block && step / 500 % 2 == 0;
        pac_free(*block);
        *block = allocates ? pac_malloc(random_below(&random, 16 * KIB << random_below(&random, 8))) : NULL;
        assert_null(own_cache() ? own_cache()->seat.shard->arena.cut_runs.first : NULL);
    }
}

/* Returns the bytes that a block of 5 MiB takes from the kernel, after longer ones were filled so and freed. */
static size_t taken_after_scratch_of(int byte) {
    for (size_t round = 0; round < 4; round++)
        pac_free(memset(pac_malloc(9 * MIB), byte, 9 * MIB));
    size_t taken = LOAD(&footprint.taken);
    assert_non_null(pac_malloc(5 * MIB));
    return LOAD(&footprint.taken) - taken;
}

TEST(a_large_block_that_may_be_sparse_gets_no_dense_ones_pages) {
    assert_at_least(taken_after_scratch_of(1), 5 * MIB);
}

TEST(but_blocks_of_zeroes_share_theirs_whatever_their_sizes) {
    assert_int_equal(taken_after_scratch_of(0), 0);
}

static void thin(void *pile, size_t stride) {
    for (size_t count = 0; pile; count++) {
        void *next = *(void **)pile;
        if (count % stride != 0) pac_free(pile);
        pile = next;
    }
}

TEST(pages_between_rare_survivors_go_back_with_no_further_call) {
    thin(make(200 * MIB, 64), 1000);
    assert_at_most(resident_bytes(), 64 * MIB);
}

/* As an interpreter frees its objects at exit: roughly in order, so that some slab is always about to be empty. */
TEST(a_teardown_in_rough_order_still_frees_in_batches) {
    enum { COUNT = 400000, DISORDER = 8000 };
    static void *blocks[COUNT];
    uint64_t random = 1;
    for (size_t index = 0; index < COUNT; index++)
        blocks[index] = pac_malloc(64);
    uint64_t locks = stats().locks_taken;
    for (size_t index = 0; index < COUNT; index++) {
        void **chosen = &blocks[index + random_below(&random, min_size(DISORDER, COUNT - index))];
        pac_free(*chosen);
        *chosen = blocks[index];
    }
    assert_at_most(stats().locks_taken - locks, COUNT / 4);
    assert_at_most(stats().cached_bytes, 4 * KIB);
}

static size_t pages_copied_by_sweeps(void) {
    size_t faults = page_fault_count();
    for (size_t count = 0; count < 4; count++)
        shard_sweep(own_cache()->seat.shard, SWEEP_BY_TIME);
    return page_fault_count() - faults;
}

static void sweep_in_child(void *unused) {
    (void)unused;
    assert_at_most(pages_copied_by_sweeps(), 300);
}

TEST(a_childs_sweeps_leave_its_parents_pages_shared) {
    char errors[256];
    heap_on_load(false);
    thin(make(64 * MIB, 128), 50);
    if (run_in_child(sweep_in_child, NULL, errors, sizeof errors) != 0) fail_msg("%s", errors);
}

/* Pairs of a path and its text, which stand in for every file. */
static const char *const *files;

static bool answer_from_files(long number, const long *arguments, long *result) {
    if (number != SYS_openat) return false;
    *result = -ENOENT;
    for (const char *const *file = files; *file; file += 2) {
        if (strcmp(file[0], (const char *)arguments[1]) != 0) continue;
        *result = memfd_create("file", 0);
        assert_int_equal(pwrite((int)*result, file[1], strlen(file[1]), 0), strlen(file[1]));
    }
    return true;
}

static void start_with(const char *const *paths_and_texts) {
    files = paths_and_texts;
    fake_kernel.answer = answer_from_files;
    heap_start();
}

static void assert_nothing_is_idle_near_100_mib(void) {
    assert_int_equal(footprint.ceiling, 100 * MIB);
    void *live = make(89 * MIB, 5000);
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        loop(6 * MIB, sizes[index]);
        assert_at_most(stats().idle_bytes + stats().cached_bytes, 1200 * KIB);
    }
    assert_at_most(stats().peak_held_bytes, 98 * MIB);
    assert_int_equal(loop(200 * KIB, 200 * KIB), 0);
    drop(live);
}

TEST(a_limit_on_a_group_above_counts) {
    start_with((const char *[]){"/proc/self/cgroup", "0::/system.slice/a-long-name.service/worker\n",
                                "/sys/fs/cgroup/system.slice/a-long-name.service/worker/memory.max", "max\n",
                                "/sys/fs/cgroup/system.slice/a-long-name.service/memory.max", "209715200\n",
                                "/sys/fs/cgroup/system.slice/memory.high", "104857600\n", NULL});
    assert_nothing_is_idle_near_100_mib();
}

TEST(so_does_that_of_a_container_with_a_cgroup_namespace) {
    start_with((const char *[]){"/proc/self/cgroup", "0::/\n", "/sys/fs/cgroup/memory.max", "104857600\n", NULL});
    assert_int_equal(footprint.ceiling, 100 * MIB);
}

TEST(and_that_of_the_first_version_of_cgroups) {
    start_with((const char *[]){"/proc/self/cgroup", "5:cpu:/other\n4:memory:/docker/abc\n0::/\n",
                                "/sys/fs/cgroup/memory/memory.limit_in_bytes", "104857600\n", NULL});
    assert_int_equal(footprint.ceiling, 100 * MIB);
}

/* Only the heap is to believe in it. */
static void start_with_address_limit(size_t bytes) {
    struct rlimit old;
    getrlimit(RLIMIT_AS, &old);
    assert_int_equal(setrlimit(RLIMIT_AS, &(struct rlimit){bytes, old.rlim_max}), 0);
    start_with((const char *[]){NULL});
    setrlimit(RLIMIT_AS, &old);
}

TEST(and_a_limit_on_address_space) {
    start_with_address_limit(100 * MIB);
    assert_nothing_is_idle_near_100_mib();
}

TEST(scattered_survivors_leave_the_program_its_limit_on_addresses) {
    start_with_address_limit(400 * MIB);
    size_t before = mapped_bytes();
    thin(make(300 * MIB, 50000), 40);
    assert_at_most(mapped_bytes() - before, 100 * MIB);
    assert_null(pac_check_heap());
}

TEST(no_file_means_no_limit) {
    start_with((const char *[]){"/proc/self/cgroup", "", NULL});
    assert_int_equal(footprint.ceiling, SIZE_MAX);
}
