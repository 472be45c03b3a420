#include "os/fence.h"

#include <linux/membarrier.h>

#include "os/atomic.h"
#include "os/lock.h"
#include "os/memory.h"
#include "os/syscall.h"

#if defined(__x86_64__)
#include <cpuid.h>

/* x86 processors flush each other's TLBs by interrupts, unless they have AMD's INVLPGB. */
static bool unmapping_interrupts(void) {
    enum { UNKNOWN, INTERRUPTS, BROADCASTS };
    enum { EXTENDED_FEATURES = (int)0x80000008, HAS_INVLPGB = 1 << 3 };
    static _Atomic uint8_t known;
    if (LOAD(&known) == UNKNOWN) {
        unsigned words[4] = {0};
        __get_cpuid((unsigned)EXTENDED_FEATURES, &words[0], &words[1], &words[2], &words[3]);
        STORE(&known, words[1] & HAS_INVLPGB ? BROADCASTS : INTERRUPTS);
    }
    return LOAD(&known) == INTERRUPTS;
}
#else
static bool unmapping_interrupts(void) {
    return false;
}
#endif

static bool fence_by_unmapping(void) {
    volatile char *page = os_map(NULL, os_page_size());
    if (!page) return false;
    *page = 1;
    os_unmap((void *)page, os_page_size());
    return true;
}

static bool membarrier(int command) {
    return os_syscall(SYS_membarrier, command, 0, 0, 0, 0, 0) == 0;
}

/* Unmapping comes first because every sandbox allows it, and registering for membarrier takes milliseconds. */
bool os_heavy_fence(void) {
    if (PROCESS_HAS_ONE_THREAD) return true;
    atomic_thread_fence(memory_order_seq_cst);
    if (unmapping_interrupts() && fence_by_unmapping()) return true;
    return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) ||
           (membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) && membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED));
}
