#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/blocks.h"
#include "support/random.h"

#define BUSY_THREADS 4

static _Atomic bool is_done;

static void allocate_until_done(size_t seed) {
    uint64_t random = seed;
    void *blocks[512] = {0};
    while (!is_done) {
        void **slot = &blocks[random_below(&random, 512)];
        free(*slot);
        *slot = malloc(sample_sizes[random_below(&random, random_below(&random, 64) ? 8 : SAMPLE_COUNT)]);
    }
}

static void use_heap(size_t unused) {
    (void)unused;
    use_every_size();
    pile_free(pile_make(64 * KIB, 24));
    free(malloc(6 * MIB));
}

static void live_as_child(void *inherited) {
    pile_free(inherited);
    use_heap(0);
    run_threads(2, use_heap);
}

static void fork_repeatedly(void) {
    void *inherited = NULL;
    for (size_t index = 0; index < SAMPLE_COUNT; index++)
        pile_push(&inherited, malloc(sample_sizes[index] + sizeof(void *)));
    for (int count = 0; count < 40; count++) {
        char errors[256];
        assert_int_equal(run_in_child(live_as_child, inherited, errors, sizeof errors), 0);
    }
}

static void fork_among_allocators(size_t number) {
    if (number > 0) {
        allocate_until_done(number);
        return;
    }
    fork_repeatedly();
    for (int count = 0; count < 10; count++) {
        FILE *pipe = popen("echo x", "r");
        assert_int_equal(fgetc(pipe), 'x');
        assert_int_equal(pclose(pipe), 0);
    }
    is_done = true;
}

TEST_IN_BOTH_MODES(children_of_a_busy_process_free_inherited_blocks_and_start_threads) {
    run_threads(1 + BUSY_THREADS, fork_among_allocators);
}

static void allocate_in_handler(void) {
    use_heap(0);
}

/* tests/linking has handlers that are registered before ours. */
TEST(fork_handlers_may_allocate) {
    pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler);
    run_threads(1 + BUSY_THREADS, fork_among_allocators);
}

/* getline allocates with its stream locked, fflush(NULL) waits for the stream with the list locked, and fork wants
 * the list. */
static void fork_among_streams(size_t number) {
    if (number == 0) fork_among_allocators(0);
    FILE *stream = fopen("/proc/self/limits", "r");
    while (!is_done) {
        char *line = NULL;
        size_t size = 0;
        rewind(stream);
        if (number == 1) fflush(NULL);
        if (number > 1) assert_true(getdelim(&line, &size, '\0', stream) > 0);
        free(line);
        usleep(1); /* libc's locks are not fair, and fork would starve */
    }
}

TEST(fork_does_not_deadlock_with_stdio) {
    run_threads(4, fork_among_streams);
}

static void fork_from_every_thread(size_t unused) {
    (void)unused;
    for (int count = 0; count < 20; count++) {
        use_heap(0);
        pid_t child = fork();
        if (child == 0) {
            use_heap(0);
            _exit(0);
        }
        int status = -1;
        waitpid(child, &status, 0);
        assert_int_equal(status, 0);
    }
}

TEST(several_threads_may_fork_at_once) {
    run_threads(4, fork_from_every_thread);
}

/* From glibc 2.41 fork takes popen's lock after the handlers, and it always has the lock of the handlers themselves. */
static void fork_among_libc_locks(size_t number) {
    for (int count = 0; number == 0 && count < 150; count++) {
        pid_t child = fork();
        if (child == 0) _exit(0);
        waitpid(child, NULL, 0);
    }
    if (number == 0) is_done = true;
    while (number == 1 && !is_done) {
        FILE *pipes[] = {popen(":", "r"), popen(":", "r"), popen(":", "r")};
        for (size_t index = 0; index < 3; index++)
            assert_int_equal(pclose(pipes[index]), 0);
    }
    for (int count = 0; number == 2 && !is_done && count < 20000; count++)
        pthread_atfork(NULL, NULL, NULL);
}

TEST(fork_does_not_deadlock_with_popen_or_with_new_handlers) {
    run_threads(3, fork_among_libc_locks);
}

static void read_block(void *block) {
    assert_true(is_filled_with(block, 200 * KIB, 1));
}

TEST_WITH(advice_on_a_big_block_ends_when_it_is_freed, "", "glibc") {
    for (size_t size = 256 * KIB; size <= 64 * MIB; size *= 4) {
        for (int advice = 0; advice < 2; advice++, size += 64 * KIB) {
            char errors[256];
            void *block = memset(aligned_alloc(4 * KIB, size), 1, size);
            assert_int_equal(madvise(block, size, advice ? MADV_WIPEONFORK : MADV_DONTFORK), 0);
            free(block);
            assert_int_equal(run_in_child(read_block, filled_block(size, 1), errors, sizeof errors), 0);
        }
    }
}

static char *advised_block(size_t size) {
    char *block = memset(aligned_alloc(4 * KIB, size), 1, size);
    assert_int_equal(madvise(block, size, MADV_DONTFORK), 0);
    return block;
}

static void assert_new_blocks_reach_a_child(void) {
    for (int count = 0; count < 8; count++) {
        char errors[256];
        assert_int_equal(run_in_child(read_block, filled_block(200 * KIB, 1), errors, sizeof errors), 0);
    }
}

static void use_and_free(void *block) {
    free(memset(block, 2, 50000));
}

TEST_WITH(advice_on_a_last_partial_page_reaches_no_neighbour, "", "glibc") {
    char errors[256];
    advised_block(1000000);
    assert_int_equal(run_in_child(use_and_free, filled_block(50000, 1), errors, sizeof errors), 0);
    free(advised_block(3000000));
    assert_new_blocks_reach_a_child();
}

TEST_WITH(it_ends_every_time_once_the_threshold_is_fixed, "", "glibc") {
    mallopt(M_MMAP_THRESHOLD, 128 * KIB);
    for (int count = 0; count < 30; count++)
        free(advised_block(MIB));
    assert_new_blocks_reach_a_child();
}

TEST_WITH(it_ends_for_what_realloc_cuts_off, "", "glibc") {
    assert_non_null(realloc(advised_block(2 * MIB), 8 * KIB));
    assert_new_blocks_reach_a_child();
}

TEST_WITH(a_big_block_may_be_freed_with_its_guard_page, "", "glibc") {
    char *stack = aligned_alloc(4 * KIB, MIB);
    assert_int_equal(mprotect(stack, 4 * KIB, PROT_NONE), 0);
    free(stack);
    assert_new_blocks_reach_a_child();
}
