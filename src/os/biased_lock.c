#include "os/biased_lock.h"

#include "os/clock.h"
#include "os/sandbox.h"
#include "os/scheduler.h"

/* Nanoseconds. Where the kernel gives no fence, time stands in: no processor holds a store back for nearly so long. */
#define STORE_DELAY_MAX (10 * MILLISECOND)

/* Nanoseconds between looks at the favoured thread, which wakes nobody. */
#define LOOK_PERIOD (MILLISECOND / 20)

THREAD_LOCAL bool is_favoured_thread;

void biased_lock_favour(struct biased_lock *lock) {
    is_favoured_thread = true;
    STORE(&lock->bias, BIASED);
}

static void fence_or_wait(void) {
    os_begin_heeding_sandbox();
    bool has_fenced = os_heavy_fence();
    os_end_heeding_sandbox();
    for (uint64_t end = os_nanoseconds() + STORE_DELAY_MAX; !has_fenced && os_nanoseconds() < end;)
        os_sleep(STORE_DELAY_MAX);
}

/* Several threads may be at it together. Each does the whole of it, so none depends on one that a fork leaves behind.
 */
void biased_lock_end_bias(struct biased_lock *lock) {
    atomic_compare_exchange_strong(&lock->bias, &(uint8_t){BIASED}, BIAS_IS_ENDING);
    fence_or_wait();
    while (LOAD_ACQUIRE(&lock->is_held_by_bias))
        os_sleep(LOOK_PERIOD);
    STORE_RELEASE(&lock->bias, UNBIASED);
}
