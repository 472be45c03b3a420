/* Collections that start by themselves, and explicit calls beside them. */
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/witness.h"
#include "support/model.h"
#include "support/random.h"

static void *volatile root;

/* Leaks about 20 KB. */
static void serve_request(uint64_t *random) {
    char *request = filled_block(300, 1);
    for (int count = 0; count < 30; count++)
        filled_block(random_between(random, 8, 500), 2);
    filled_block(random_below(random, 2000) ? random_between(random, 1000, 20000) : 5 * MIB, 3);
    assert_true(is_filled_with(request, 300, 1));
    free(request);
}

static void serve(size_t number) {
    uint64_t random = number;
    size_t early_peak = 0;
    for (size_t request = 0; request < 16000; request++) {
        serve_request(&random);
        if (request % 500 != 0) continue;
        if (request <= 4000) early_peak = max_size(early_peak, resident_bytes());
        assert_at_most(resident_bytes(), early_peak + 16 * MIB);
    }
}

TEST_WITH(a_leaking_server_stays_flat_through_ten_times_its_limit, "gc=collect,limit=64m",
          "gc=collect,limit=64m,stop=signal") {
    run_threads(2, serve);
    assert_at_least(gc_stats().reclaimed_bytes, 600 * MIB);
}

TEST_WITH(a_collection_comes_before_any_failure_at_the_limit, "gc=collect,limit=32m,gc_overhead=10000",
          "limit=32m,gc_overhead=10000") {
    for (size_t sample = 1; sample < SAMPLE_COUNT; sample++) {
        for (size_t total = 0; total < 64 * MIB; total += sample_sizes[sample])
            collected_block(sample_sizes[sample]);
        free(filled_block(16 * MIB, 1));
    }
    errno = 0;
    for (void **block; (block = pac_gc_malloc(4000)); root = block)
        *block = root;
    assert_int_equal(errno, ENOMEM);
    assert_at_least(gc_stats().live_bytes, 16 * MIB);
}

static size_t peak_heap_over_live_data(void) {
    for (size_t total = 0; total < 32 * MIB; total += 64) {
        void **block = collected_block(56);
        *block = root;
        root = block;
    }
    size_t peak = 0;
    for (size_t step = 0; step < 3000000; step++) {
        pac_gc_malloc(56);
        if (step % 4096 == 0) peak = max_size(peak, gc_stats().heap_bytes);
    }
    return peak * 100 / (32 * MIB);
}

/* In full stops, as a slow machine would choose concurrent cycles, whose bound is looser. */
TEST_WITH(the_heap_grows_by_the_overhead, "gc_overhead=25%,gc_concurrent=0") {
    assert_in_range(peak_heap_over_live_data(), 120, 130);
}

TEST_WITH(the_default_overhead_is_ninety_per_cent, "gc_concurrent=0") {
    assert_in_range(peak_heap_over_live_data(), 185, 200);
}

static void do_nothing(void *block, void *data) {
    (void)block, (void)data;
}

static void drop_with_finalizer(void) {
    pac_gc_set_finalizer(pac_gc_malloc(1000), do_nothing, NULL);
}

static void drop_with_finalizer_and_data(void) {
    pac_gc_set_finalizer(pac_gc_malloc(100), do_nothing, pac_gc_malloc(900));
}

static void check_heap_stays_small(void (*drop)(void)) {
    for (size_t step = 0; step < 200000; step++) {
        drop();
        if (step % 1024 == 0) assert_at_most(gc_stats().heap_bytes, 32 * MIB);
    }
}

TEST_WITH(garbage_with_finalizers_buys_no_room, "gc_overhead=150,gc_concurrent=0") {
    check_heap_stays_small(drop_with_finalizer);
}

TEST_WITH(the_data_of_dead_blocks_finalizers_buys_no_room, "gc_overhead=150,gc_concurrent=0") {
    check_heap_stays_small(drop_with_finalizer_and_data);
}

static void add_thread(void) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 128 * KIB);
    assert_int_equal(pthread_create(&(pthread_t){0}, &attributes, sleep_for_ever, (void *)true), 0);
}

static void add_descriptor(void) {
    if (dup(2) < 0) skip();
}

static void add_mapping(void) {
    static int protection;
    protection ^= PROT_READ;
    assert_ptr_not_equal(mmap(NULL, 1, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), MAP_FAILED);
}

static void add_many(void (*add_one)(void), size_t count) {
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    while (count-- > 0)
        add_one();
    pac_gc_collect(); /* which reads more, as its tables grow */
    pac_gc_collect();
}

/* Each count is good for about 64 MiB; that of threads for 50 if they are parked, and 125 if not. With none of them,
 * the heap would stay under 8. */
static void check_respite(void (*add_one)(void), size_t count) {
    add_many(add_one, count);
    size_t peak = 0;
    for (size_t bytes = 0; bytes < 400 * MIB; bytes += 64 * KIB) {
        void *volatile block = malloc(64 * KIB);
        if (has_option("gc=quarantine")) free(block);
        struct pac_stats stats;
        pac_get_stats(&stats, sizeof stats);
        peak = max_size(peak, stats.held_bytes);
    }
    assert_in_range(peak, 16 * MIB, 160 * MIB);
}

TEST_WITH(idle_threads_put_off_the_next_trace_within_a_bound, "gc=collect", "gc=quarantine") {
    check_respite(add_thread, 450);
}

TEST_WITH(idle_descriptors_put_off_the_next_trace_within_a_bound, "gc=collect", "gc=quarantine") {
    check_respite(add_descriptor, 10000);
}

TEST_WITH(the_data_of_epoll_is_a_root_among_many_descriptors, "gc=collect", "gc=collect,gc_concurrent=1") {
    add_many(add_descriptor, 2500);
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    static struct epoll_event event = {.events = EPOLLIN};
    struct witness witness = witness_make(48);
    event.data.u64 = ~witness.hidden;
    int poller = epoll_create1(0);
    assert_int_equal(epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &event), 0);
    event.data.u64 = 0;
    collect_cleanly();
    assert_true(witness_is_alive(witness));
    close(poller);
    collect_cleanly();
    assert_false(witness_is_alive(witness));
}

TEST_WITH(idle_mappings_put_off_the_next_trace_within_a_bound, "gc=collect", "gc=quarantine") {
    check_respite(add_mapping, 4000);
}

TEST_WITH(a_program_that_frees_beside_many_mappings_is_collected_more_seldom_still, "gc=collect") {
    add_many(add_mapping, 4000);
    for (size_t bytes = 0; bytes < 500 * MIB; bytes += 64 * KIB)
        free(filled_block(64 * KIB, 1));
    assert_int_equal(gc_stats().collections, 2);
}

TEST_WITH(a_program_that_frees_is_seldom_collected, "gc=collect") {
    for (size_t step = 0; step < 300000; step++)
        free(filled_block(16 + step % 2000, 1));
    assert_at_most(gc_stats().collections, 8);
}

TEST(a_program_that_uses_no_collector_has_no_collection) {
    pile_make(64 * MIB, 100);
    assert_int_equal(gc_stats().collections, 0);
    void *ordinary = malloc(48);
    assert_int_equal(pac_gc_set_finalizer(ordinary, NULL, NULL), EINVAL);
}

TEST_WITH(disabling_nests, "", "gc=collect") {
    pac_gc_disable();
    pac_gc_disable();
    pac_gc_enable();
    for (size_t total = 0; total < 32 * MIB; total += 100)
        collected_block(100);
    pac_gc_collect();
    assert_int_equal(gc_stats().collections, 0);
    pac_gc_enable();
    pac_gc_enable(); /* one too many is harmless */
    collect_cleanly();
    assert_at_least(gc_stats().reclaimed_bytes, 31 * MIB);
    assert_true(gc_stats().longest_pause_ns > 0 && gc_stats().total_pause_ns >= gc_stats().longest_pause_ns);
}

static void run_model(size_t seed) {
    model_run(&(struct model){.calls = &calls_of_process}, seed, 20000, 14);
    model_run(&(struct model){.calls = &calls_of_process}, seed, 200, 23);
}

TEST_WITH(the_whole_malloc_family_works_beside_frequent_collections, "gc=collect,gc_overhead=5",
          "gc=collect,gc_overhead=5,stop=signal", "gc=collect,gc_overhead=5,checks=full") {
    model_set_up();
    run_threads(3, run_model);
    assert_at_least(gc_stats().collections, 20);
}

static NOINLINE void *make_holder(size_t size, struct witness target, bool is_scanned) {
    char **holder = (is_scanned ? pac_gc_malloc : pac_gc_malloc_noscan)(size);
    assert_true(is_filled_with(holder, size, 0) && malloc_usable_size(holder) >= size);
    *holder = REVEALED(target.hidden);
    return realloc(holder, 3 * size);
}

TEST_IN_BOTH_MODES(a_block_is_scanned_or_not_as_it_was_made_even_after_realloc) {
    for (size_t index = 2; index < 2 * SAMPLE_COUNT; index++) {
        struct witness target = witness_make(48);
        root = make_holder(sample_sizes[index / 2], target, index % 2);
        collect_cleanly();
        assert_int_equal(witness_is_alive(target), index % 2);
        assert_at_least(gc_stats().live_bytes, 3 * sample_sizes[index / 2]);
        free(root);
    }
}

TEST(an_impossible_size_fails_cleanly) {
    errno = 0;
    assert_true(!pac_gc_malloc(SIZE_MAX) && errno == ENOMEM);
    assert_null(pac_gc_malloc_noscan((size_t)1 << 47));
    void *block = pac_gc_malloc(5000);
    assert_null(realloc(block, SIZE_MAX));
    assert_ptr_not_equal(pac_gc_malloc(0), pac_gc_malloc(0));
}
