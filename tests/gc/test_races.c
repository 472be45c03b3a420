/* Another thread gets in at the worst moment. Its work is done inside a system call of the thread under test. */
#include <sys/syscall.h>

#include "gc/collect.h"
#include "gc/concurrent.h"
#include "gc/space/throttle.h"
#include "gc/witness.h"
#include "support/fake_kernel.h"

static void forbid_sleep(long number) {
    if (number == SYS_futex) fail_msg("%s", "waiting for a cycle that has ended");
}

static void use_up_room_and_end_cycle(long number) {
    (void)number;
    fake_kernel.before_call = NULL;
    throttle_start(0, 0);
    collect_await_cycle();
    fake_kernel.before_call = forbid_sleep;
}

TEST_WITH(a_cycle_may_end_as_a_thread_begins_to_wait_for_it, "gc_concurrent=1") {
    for (size_t count = 0; count < 100000 && !concurrent_is_running(); count++)
        assert_non_null(pac_gc_malloc(500));
    assert_true(concurrent_is_running());
    fake_kernel.before_call = use_up_room_and_end_cycle;
    assert_true(collect_keep_pace(1));
    assert_true(fake_kernel.before_call == forbid_sleep);
    fake_kernel.before_call = NULL;
}
