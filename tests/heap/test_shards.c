/* Threads that share no block share nothing else, and what a sleeping thread caches is not lost to the rest. */
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "heap/shards/seating.h"
#include "heap/startup.h"
#include "os/clock.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/model.h"
#include "support/process.h"
#include "support/random.h"

enum { THREAD_MAX = 1100 };

static pthread_barrier_t together;
static struct shard *shard_of_thread[THREAD_MAX];
static size_t pretended_processors;

static struct pac_stats stats(void) {
    struct pac_stats now;
    pac_get_stats(&now, sizeof now);
    return now;
}

static void burst(size_t size, size_t count) {
    void *pile = NULL;
    for (; count > 0; count--) {
        void **block = pac_malloc(size);
        assert_non_null(block);
        *block = pile;
        pile = block;
    }
    for (void *next = NULL; pile; pile = next) {
        next = *(void **)pile;
        pac_free(pile);
    }
}

static void run_together(size_t count, void (*work)(size_t number)) {
    pthread_barrier_init(&together, NULL, (unsigned)count);
    run_threads(count, work);
}

static bool answer_for_processors(long number, const long *arguments, long *result) {
    if (number != SYS_sched_getaffinity) return false;
    for (size_t processor = 0; processor < pretended_processors; processor++)
        ((unsigned char *)arguments[2])[processor / 8] |= 1 << processor % 8;
    *result = arguments[1];
    return true;
}

/* Stops at once, as threads that go on to collide would move. */
static void take_a_seat(size_t number) {
    while (!own_cache())
        pac_free(pac_malloc(48));
    shard_of_thread[number] = own_cache()->seat.shard;
    pthread_barrier_wait(&together);
}

static void assert_seating(size_t processors, size_t threads, size_t shards) {
    pretended_processors = processors;
    fake_kernel.answer = answer_for_processors;
    heap_start();
    run_together(threads, take_a_seat);
    size_t count = 0;
    FOR_EACH_SHARD (shard) {
        size_t seated = 0;
        for (size_t number = 0; number < threads; number++)
            seated += shard_of_thread[number] == shard;
        assert_at_most(seated, (threads + shards - 1) / shards);
        count += seated > 0;
    }
    assert_int_equal(count, shards);
}

TEST(each_of_a_thousand_threads_has_its_own_shard_on_256_processors) {
    assert_seating(256, 1000, 1000);
}

TEST(a_narrow_affinity_mask_still_spreads_threads_evenly) {
    assert_seating(1, 96, 32);
}

TEST(a_limit_on_arenas_holds) {
    heap_start();
    seating_set_limit(3);
    assert_seating(2, 12, 3);
}

static void collide_in_turn(size_t number) {
    static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
    take_a_seat(number);
    pthread_mutex_lock(&turn);
    own_cache()->seat.pressure = PRESSURE_TO_MOVE;
    burst(5000, 1);
    pthread_mutex_unlock(&turn);
    pthread_barrier_wait(&together);
    assert_int_equal(own_cache()->seat.shard->population, 1);
}

TEST(threads_that_collide_move_apart) {
    pretended_processors = 1;
    fake_kernel.answer = answer_for_processors;
    heap_start();
    run_together(80, collide_in_turn);
}

/* Migrates all the time. Every block has to come from a unit of the thread's own, which no other thread's block is in.
 */
static void churn_and_migrate(size_t number) {
    static void *blocks[2][3000];
    uint64_t random = number;
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    take_a_seat(number);
    for (size_t round = 0; round < 60; round++) {
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET((round + number) % 2, &one);
        CPU_AND(&one, &one, &allowed);
        sched_setaffinity(0, sizeof one, &one);
        for (void **slot = blocks[number]; slot < blocks[number] + COUNT_OF(blocks[0]); slot++) {
            if (random_below(&random, 2)) continue;
            pac_free(*slot);
            *slot = pac_malloc(random_between(&random, 1, 3000));
            assert_ptr_equal(unit_at(*slot)->owner, shard_of_thread[number]);
        }
    }
    pthread_barrier_wait(&together);
    assert_ptr_not_equal(shard_of_thread[0], shard_of_thread[1]);
}

TEST(threads_that_migrate_keep_their_blocks_apart) {
    heap_start();
    run_together(2, churn_and_migrate);
}

static void hold_a_few(size_t number) {
    static uintptr_t lines[8][6];
    for (size_t index = 0; index < COUNT_OF(lines[0]); index++) {
        lines[number][index] = (uintptr_t)pac_malloc(8 + 4 * index) / CACHE_LINE;
        pthread_barrier_wait(&together);
    }
    assert_null(own_cache());
    for (size_t other = 0; other < COUNT_OF(lines); other++) {
        for (size_t pair = 0; other != number && pair < COUNT_OF(lines[0]) * COUNT_OF(lines[0]); pair++)
            assert_int_not_equal(lines[number][pair / COUNT_OF(lines[0])], lines[other][pair % COUNT_OF(lines[0])]);
    }
}

TEST(quiet_threads_have_no_cache_and_still_share_no_line) {
    heap_start();
    run_together(8, hold_a_few);
}

static void add_times_taken(struct lock *lock, void *total) {
    *(uint64_t *)total += lock->times_taken;
}

static uint64_t common_locks_taken(void) {
    uint64_t total = common_shard()->lock.times_taken;
    pages_visit_locks(add_times_taken, &total);
    return total;
}

static void burst_at_every_size(void) {
    for (size_t size = 16; size <= 4 * MIB; size *= 4)
        burst(size, clamp_size(MIB / size, 2, 5000));
}

static void reach_a_steady_state(size_t number) {
    for (size_t round = 0; round < 100; round++)
        burst_at_every_size();
    pthread_barrier_wait(&together);
    uint64_t locks = common_locks_taken();
    size_t calls = fake_kernel.calls;
    uint64_t start = os_milliseconds();
    pthread_barrier_wait(&together);
    for (size_t round = 0; round < 100; round++)
        burst_at_every_size();
    pthread_barrier_wait(&together);
    if (number != 0) return;
    size_t sweeps = 1 + (os_milliseconds() - start) / SWEEP_PERIOD; /* at most, and each may cost a few */
    assert_at_most(common_locks_taken() - locks, 100 * sweeps);
    assert_at_most(fake_kernel.calls - calls, 100 * sweeps);
}

TEST(a_steady_state_takes_no_common_lock_and_makes_no_system_call) {
    heap_start();
    run_together(2, reach_a_steady_state);
}

/* A sweep's lock is only tried by malloc and free, never waited for. */
static void assert_no_lock_is_held(long number) {
    if (locks_held == 0 || number == SYS_mincore) return;
    assert_int_equal(locks_held, 1);
    assert_false(threads_begin_sweep(false));
}

TEST(no_system_call_runs_under_a_lock) {
    model_set_up();
    heap_start();
    run_together(1, take_a_seat); /* locks are real only once there has been a second thread */
    fake_kernel.before_call = assert_no_lock_is_held;
    struct model model = {.calls = &calls_of_pacmalloc};
    model_run(&model, 1, 20000, 12);
    model_run(&model, 2, 2000, 20);
    model_run(&model, 3, 200, 25);
    burst(100, MIB);
    pac_trim();
    assert_at_least(fake_kernel.calls, 200);
}

enum { SLEEPERS = 8 };

static sem_t has_served;

static void *serve_and_sleep(void *unused) {
    for (size_t round = 0; round < 8; round++) {
        for (size_t size = 64; size <= 32 * KIB; size += size / 2)
            burst(size, 64 * KIB / size);
    }
    sem_post(&has_served);
    for (;;)
        pthread_barrier_wait(&together);
    return unused;
}

static void start_sleepers(void) {
    pthread_barrier_init(&together, NULL, SLEEPERS + 1);
    sem_init(&has_served, 0, 0);
    heap_start();
    for (size_t count = 0; count < SLEEPERS; count++) {
        assert_int_equal(pthread_create(&(pthread_t){0}, NULL, serve_and_sleep, NULL), 0);
        sem_wait(&has_served);
    }
    assert_at_least(stats().cached_bytes, 256 * KIB);
}

TEST(a_trim_takes_back_what_sleeping_threads_cache) {
    start_sleepers();
    pac_trim();
    assert_int_equal(stats().cached_bytes, 0);
    assert_at_most(stats().held_bytes, 256 * KIB);
}

TEST(so_does_growth_to_a_new_peak) {
    start_sleepers();
    for (size_t count = 0; count < 64; count++)
        pac_malloc(MIB);
    assert_int_equal(stats().cached_bytes, 0);
    assert_at_most(stats().held_bytes, 68 * MIB);
}

TEST_WITH(and_a_request_that_would_fail, "limit=32m") {
    start_sleepers();
    assert_non_null(pac_malloc(32 * MIB - 256 * KIB));
}

TEST(it_takes_no_new_mapping_to_reach_a_sleepers_cache) {
    start_sleepers();
    fake_kernel.failing_call = SYS_mmap;
    pac_trim();
    assert_int_equal(stats().cached_bytes, 0);
}

TEST(with_no_fence_a_sleepers_cache_is_left_alone) {
    start_sleepers();
    size_t cached = stats().cached_bytes;
    fake_kernel.fail_from = fake_kernel.calls;
    fake_kernel.fail_until = SIZE_MAX;
    pac_trim();
    assert_in_range(stats().cached_bytes, 1, cached);
}

enum { HELPERS = 100, OBJECTS = 400000 };

static void *objects[OBJECTS];

static void *free_a_share_and_sleep(void *number) {
    for (size_t index = (size_t)number * (OBJECTS / HELPERS); index < ((size_t)number + 1) * (OBJECTS / HELPERS);
         index++)
        pac_free(objects[index]);
    sem_post(&has_served);
    for (;;)
        pause();
    return NULL;
}

TEST(threads_that_have_helped_in_a_teardown_keep_little_of_it) {
    uint64_t random = 1;
    sem_init(&has_served, 0, 0);
    for (size_t index = 0; index < OBJECTS; index++)
        objects[index] = pac_malloc(random_between(&random, 16, KIB));
    for (size_t number = 0; number < HELPERS; number++) {
        assert_int_equal(pthread_create(&(pthread_t){0}, NULL, free_a_share_and_sleep, (void *)number), 0);
        sem_wait(&has_served);
    }
    assert_at_most(stats().held_bytes, 32 * MIB);
}

static void build_and_drop_at_random(size_t number) {
    enum { EACH = OBJECTS / HELPERS };
    void **own = &objects[number * EACH];
    uint64_t random = number;
    for (size_t index = 0; index < EACH; index++)
        own[index] = pac_malloc(random_between(&random, 250, 750));
    pthread_barrier_wait(&together);
    for (size_t left = EACH; left > 0; left--) {
        void **chosen = &own[random_below(&random, left)];
        pac_free(*chosen);
        *chosen = own[left - 1];
    }
    pthread_barrier_wait(&together);
}

TEST(and_so_do_threads_that_share_a_shard_and_each_drop_their_own) {
    heap_start();
    seating_set_limit(12);
    run_together(HELPERS, build_and_drop_at_random);
    assert_at_most(stats().held_bytes, 32 * MIB);
}

static void dawdle_over_mapping(long number) {
    if (number == SYS_mmap) usleep(20000);
}

static void allocate_one(size_t number) {
    pthread_barrier_wait(&together);
    objects[number] = pac_malloc(100000);
}

TEST(threads_that_grow_one_shard_at_once_do_not_each_take_ahead_of_need) {
    heap_start();
    STORE(&common_shard()->for_chunks.grown, 64 * MIB);
    fake_kernel.before_call = dawdle_over_mapping;
    run_together(32, allocate_one);
    assert_at_most(stats().peak_held_bytes, 12 * MIB);
}

static void stay_in_a_call_or_trim(size_t number) {
    struct thread_cache *cache = NULL;
    if (number == 0) {
        burst(48, 1000);
        cache = cache_enter();
    }
    pthread_barrier_wait(&together);
    if (number == 1) pac_trim();
    pthread_barrier_wait(&together);
    if (number == 1) return;
    assert_at_least(cache_count_small(cache, class_for(48)), 1);
    cache_end(cache);
}

TEST(a_cache_is_not_emptied_during_its_threads_call) {
    heap_start();
    run_together(2, stay_in_a_call_or_trim);
}

static _Atomic bool is_done;

static void allocate_or_trim(size_t number) {
    for (size_t round = 0; number > 0 && !is_done; round++)
        burst(round % 4 ? 48 : 3000, round % 50);
    if (number > 0) return;
    for (size_t count = 0; count < 20000; count++) {
        threads_begin_sweep(true);
        threads_sweep(SWEEP_ALL);
        threads_end_sweep();
    }
    is_done = true;
}

TEST(caches_may_be_emptied_while_their_threads_run) {
    heap_start();
    run_threads(2, allocate_or_trim);
    assert_int_equal(stats().live_bytes, 0);
    assert_null(pac_check_heap());
}

static void do_a_task(size_t number) {
    burst(48, 100);
    shard_of_thread[number] = own_cache()->seat.shard;
}

TEST(a_new_thread_takes_over_the_cache_of_one_that_has_ended) {
    heap_start();
    for (size_t count = 0; count < 50; count++)
        run_threads(1, do_a_task);
    assert_null(next_cache(next_cache(NULL)));
    assert_int_equal(stats().threads, 0);
}

static void hold_a_shard_or_grow(size_t number) {
    take_a_seat(number);
    if (number == 0) lock_acquire(&shard_of_thread[0]->lock);
    pthread_barrier_wait(&together);
    if (number == 1) burst(5000, 20000);
    pthread_barrier_wait(&together);
    if (number == 0) lock_release(&shard_of_thread[0]->lock);
}

TEST(growth_does_not_wait_for_a_thread_that_is_preempted_in_its_own_shard) {
    alarm(60);
    heap_start();
    run_together(2, hold_a_shard_or_grow);
}
