#include <sched.h>
#include <sys/syscall.h>

#include "os/lock.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/process.h"

#define THREADS 8
#define TURNS 2000

static struct lock lock;
static size_t counter;

/* Yielding with the lock held sends the others to sleep, even on one core. */
static void count(size_t unused) {
    (void)unused;
    for (size_t turn = 0; turn < TURNS; turn++) {
        lock_acquire(&lock);
        size_t before = counter;
        sched_yield();
        counter = before + 1;
        lock_release(&lock);
    }
}

TEST(a_lock_excludes_and_wakes_its_sleepers) {
    run_threads(THREADS, count);
    assert_int_equal(counter, THREADS * TURNS);
    assert_int_equal(lock.times_taken, THREADS * TURNS);
    assert_at_least(fake_kernel.calls, 1);
}

static void hold_until_refused(size_t number) {
    lock_acquire(&lock);
    while (fake_kernel.refused == 0)
        sched_yield();
    counter += number + 1;
    lock_release(&lock);
}

TEST(a_lock_works_where_futex_fails) {
    fake_kernel.failing_call = SYS_futex;
    run_threads(2, hold_until_refused);
    assert_int_equal(counter, 3);
}
