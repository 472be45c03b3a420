/* The kernel refuses, and the heap loses nothing. The model checks errno, every live byte and every structure. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "heap/threads/threads.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/model.h"
#include "support/process.h"

enum { REFUSAL_SEEN, NOTHING_REFUSED };

static void run_workload(struct model *model) {
    model_run(model, 1, 600, 12);
    model_run(model, 2, 120, 20);
    model_run(model, 5, 48, 24);
    void *block = pac_malloc(5 * MIB);
    void *grown = block ? pac_realloc(block, 9 * MIB) : NULL;
    pac_free(grown ? grown : block);
}

static void run_workload_and_recover(void *unused) {
    (void)unused;
    run_workload(&(struct model){.calls = &calls_of_pacmalloc, .may_fail = true});
    fake_kernel.fail_until = 0;
    fake_kernel.failing_call = 0;
    model_run(&(struct model){.calls = &calls_of_pacmalloc}, 4, 30, 23);
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    assert_int_equal(stats.live_bytes, 0);
    _exit(fake_kernel.refused > 0 ? REFUSAL_SEEN : NOTHING_REFUSED);
}

/* In a child, so that each run starts from an untouched heap. */
static bool survives_a_refusal(void) {
    char errors[256];
    int status = run_in_child(run_workload_and_recover, NULL, errors, sizeof errors);
    if (!WIFEXITED(status) || errors[0])
        fail_msg("from call %zu: status %d, %s", fake_kernel.fail_from, status, errors);
    return WEXITSTATUS(status) == REFUSAL_SEEN;
}

static void fail_at_every_point(size_t calls_in_a_row) {
    model_set_up();
    for (fake_kernel.fail_until = calls_in_a_row; survives_a_refusal(); fake_kernel.fail_until++)
        fake_kernel.fail_from++;
    assert_at_least(fake_kernel.fail_from, 30);
}

TEST(each_system_call_may_fail_alone) {
    fail_at_every_point(1);
}

/* Long enough to defeat every retry and fallback. */
TEST_IN_BOTH_MODES(the_kernel_may_start_refusing_at_any_point) {
    fail_at_every_point(30);
}

TEST(each_kind_of_system_call_may_always_fail) {
    model_set_up();
    const long calls[] = {SYS_mmap, SYS_munmap, SYS_mremap, SYS_madvise};
    for (size_t index = 0; index < sizeof calls / sizeof calls[0]; index++) {
        fake_kernel.failing_call = calls[index];
        assert_true(survives_a_refusal());
    }
}

TEST(a_kernel_that_refuses_big_requests_still_gives_small_ones) {
    fake_kernel.longest_mapping = 8 * MIB;
    for (size_t size = 100; size <= 8 * MIB; size *= 4) {
        for (size_t total = 0; total < 32 * MIB; total += size)
            assert_non_null(pac_malloc(size));
    }
    assert_null(pac_malloc(GIB));
    assert_int_equal(errno, ENOMEM);
    assert_non_null(pac_malloc(7 * MIB));
    assert_null(pac_check_heap());
}

TEST(calloc_gives_zeroes_after_madvise_failed) {
    fake_kernel.failing_call = SYS_madvise;
    void *pin = NULL;
    static char zeroes[3 * MIB];
    for (size_t size = 5000; size <= sizeof zeroes; size *= 5) {
        void *block = memset(pac_malloc(size), 0xff, size);
        pin = pac_realloc(pin, size);
        pac_free(block);
        pac_trim();
        assert_memory_equal(pac_calloc(size, 1), zeroes, size);
    }
    assert_at_least(fake_kernel.refused, 1);
}

static bool ignore_discarding(long number, const long *arguments, long *result) {
    *result = 0;
    return number == SYS_madvise && arguments[2] == MADV_DONTNEED;
}

/* Holes of each kind: within a unit, of a few units, and a cached mapping. */
static void calloc_in_holes(void) {
    static char zeroes[6 * MIB];
    const size_t sizes[] = {20000, 100000, 6 * MIB};
    for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++) {
        char *blocks[24];
        pac_free(pac_malloc(sizes[index])); /* until a size has been freed, its mappings are not cached */
        for (size_t count = 0; count < 24; count++) {
            blocks[count] = pac_malloc(sizes[index]);
            memset(blocks[count], 0xff, min_size(sizes[index], 100000));
        }
        for (size_t count = 0; count < 24; count++) {
            if (count % 4 != 0) pac_free(blocks[count]);
        }
        if (sizes[index] < MIB) shard_sweep(own_cache()->seat.shard, SWEEP_ALL);
        assert_null(pac_check_heap());
        for (size_t count = 0; count < 24; count++)
            assert_memory_equal(pac_calloc(sizes[index], 1), zeroes, sizes[index]);
    }
}

TEST(calloc_gives_zeroes_where_madvise_succeeds_and_does_nothing) {
    fake_kernel.answer = ignore_discarding;
    calloc_in_holes();
}

TEST(calloc_gives_zeroes_in_holes_that_could_not_be_discarded) {
    fake_kernel.failing_call = SYS_madvise;
    calloc_in_holes();
}
