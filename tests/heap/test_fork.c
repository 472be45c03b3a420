/* A call never waits for a fork that is waiting for it. The handlers here are registered first, and so prepare after
 * the heap's, as libc's own locks are taken. */
#include <pthread.h>
#include <semaphore.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "heap/fork.h"
#include "heap/startup.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/process.h"

static sem_t is_ready;
static sem_t fork_has_begun;
static pthread_t other;
static char *old_blocks[3];
static char *new_blocks[4];

static void *work_during_fork(void *has_cache) {
    if (has_cache) heap_attach_thread();
    sem_post(&is_ready);
    sem_wait(&fork_has_begun);
    new_blocks[0] = memset(pac_malloc(24), 1, 24);
    new_blocks[1] = pac_calloc(5000, 1);
    new_blocks[2] = pac_aligned_alloc(64 * KIB, 10 * MIB);
    new_blocks[3] = pac_realloc(old_blocks[0], 300000);
    pac_free(pac_malloc(100));
    pac_free(old_blocks[1]);
    pac_free(old_blocks[2]);
    return NULL;
}

static void wait_for_other_thread(void) {
    sem_post(&fork_has_begun);
    pthread_join(other, NULL);
}

static void assert_all_is_well(void) {
    assert_true(new_blocks[0][23] == 1 && new_blocks[1][4999] == 0 && new_blocks[3][1999] == 7);
    assert_true(new_blocks[2] && is_aligned(new_blocks[2], 64 * KIB));
    for (size_t index = 0; index < COUNT_OF(new_blocks); index++)
        pac_free(pac_realloc(new_blocks[index], 100));
    assert_null(pac_check_heap());
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    assert_at_most(stats.live_bytes, KIB);
}

static void fork_while_another_thread_works(bool has_cache) {
    alarm(60);
    sem_init(&fork_has_begun, 0, 0);
    sem_init(&is_ready, 0, 0);
    pthread_atfork(wait_for_other_thread, NULL, NULL);
    heap_on_load(false);
    old_blocks[0] = memset(pac_malloc(2000), 7, 2000);
    old_blocks[1] = pac_malloc(200000);
    old_blocks[2] = pac_malloc(8 * MIB);
    pthread_create(&other, NULL, work_during_fork, (void *)has_cache);
    sem_wait(&is_ready);
    pid_t child = fork();
    assert_all_is_well();
    if (child == 0) _exit(0);
    int status = -1;
    waitpid(child, &status, 0);
    assert_int_equal(status, 0);
}

TEST_IN_BOTH_MODES(a_fork_may_wait_for_a_thread_that_allocates_frees_and_exits) {
    fork_while_another_thread_works(true);
}

TEST(likewise_if_the_thread_has_no_cache) {
    fork_while_another_thread_works(false);
}

static _Atomic bool is_done;

static void take_time(void) {
    usleep(300000);
}

/* As a thread that is preempted in a call does, this keeps the fork from taking the locks. */
static void stay_in_a_call_allocate_or_fork(size_t number) {
    heap_attach_thread();
    if (number == 0) {
        slow_call_begin();
        sem_post(&is_ready);
        take_time();
        slow_call_end();
    } else if (number == 1) {
        sem_wait(&is_ready);
        if (fork() == 0) _exit(0);
        is_done = true;
    }
    for (size_t size = 2000; number == 2 && !is_done; size = size % 50000 + 2000) {
        assert_at_most(pac_usable_size(pac_malloc(size)), 2 * size);
        usleep(1000);
    }
}

TEST(a_fork_that_is_only_slow_is_waited_for) {
    sem_init(&is_ready, 0, 0);
    heap_on_load(false);
    run_threads(3, stay_in_a_call_allocate_or_fork);
}

static void refuse_mappings_for_a_while(void) {
    fake_kernel.failing_call = SYS_mmap;
    sem_post(&fork_has_begun);
    while (fake_kernel.refused < 2)
        usleep(1000);
    usleep(20000);
    fake_kernel.failing_call = 0;
}

static void allocate_or_fork(size_t number) {
    if (number == 0) {
        sem_post(&is_ready);
        sem_wait(&fork_has_begun);
        assert_non_null(pac_malloc(100));
    } else {
        sem_wait(&is_ready);
        if (fork() == 0) _exit(0);
    }
}

TEST(a_call_that_gets_no_mapping_during_a_fork_waits_for_the_heap) {
    alarm(60);
    sem_init(&fork_has_begun, 0, 0);
    sem_init(&is_ready, 0, 0);
    pthread_atfork(refuse_mappings_for_a_while, NULL, NULL);
    heap_on_load(false);
    run_threads(2, allocate_or_fork);
}

static void fork_at_system_call(long number) {
    static bool is_forking;
    if (is_forking || (number != SYS_madvise && number != SYS_munmap)) return;
    is_forking = true;
    pid_t child = fork();
    if (child == 0) _exit(0);
    assert_int_equal(waitpid(child, NULL, 0), child);
    is_forking = false;
}

/* As from a signal handler, which glibc allows a program with one thread. */
TEST(a_lone_thread_may_fork_in_the_middle_of_a_call) {
    if (!PROCESS_HAS_ONE_THREAD) skip();
    alarm(60);
    heap_on_load(false);
    fake_kernel.before_call = fork_at_system_call;
    pac_free(pac_malloc(100000));
    assert_at_least(pac_trim(), 1);
}
