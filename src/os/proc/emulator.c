#include "os/proc/emulator.h"

#include <errno.h>
#include <signal.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "base/text.h"
#include "os/memory.h"
#include "os/proc/reader.h"
#include "os/syscall.h"

static _Atomic enum { UNKNOWN, NATIVE, EMULATED } host;

/* The program is shown itself as /proc/self/exe, but the link in a thread's folder still names the emulator. */
static void identify_host(void) {
    char target[128] = {0};
    char shown[sizeof target] = {0};
    const char *rest_of_target = target;
    const char *rest_of_shown = shown;
    if (os_syscall(SYS_readlinkat, -1, (long)PROC_SELF "exe", (long)target, sizeof target - 1, 0, 0) <= 0) return;
    if (!skip_past(&rest_of_target, "/qemu-")) {
        host = NATIVE;
    } else if (os_syscall(SYS_readlinkat, -1, (long)"/proc/self/exe", (long)shown, sizeof shown - 1, 0, 0) > 0) {
        host = parse_prefix(&rest_of_shown, target) ? NATIVE : EMULATED;
    }
}

bool os_is_emulated(void) {
    if (host == UNKNOWN) identify_host();
    return host == EMULATED;
}

/* The emulator needs both of these signals in the program's threads, and so blocks both there or neither. */
bool thread_is_emulators(int folder, int id) {
    struct text path = {0};
    text_add_number(&path, (uint64_t)id);
    text_add(&path, "/status");
    uint64_t blocked = proc_read_field(folder, path.bytes, "SigBlk:", 16);
    return blocked & bit(SIGBUS - 1) && !(blocked & bit(SIGSEGV - 1));
}

/* The emulator checks the buffer before the kernel can turn down the descriptor. It keeps its records by 4 KiB, while
 * the program can use all of a larger page if it may use any. */
bool address_is_emulators(uintptr_t address) {
    uintptr_t page = round_down(address, os_page_size());
    for (uintptr_t part = page; part < page + os_page_size(); part += 4 * KIB) {
        if (os_syscall(SYS_write, -1, (long)part, 1, 0, 0, 0) != -EFAULT) return false;
    }
    return true;
}

size_t os_kernel_page_size(void) {
    if (!os_is_emulated()) return host == NATIVE || os_page_size() == 4 * KIB ? os_page_size() : 0;
    return proc_read_field(-1, PROC_SELF "smaps", "KernelPageSize:", 10) * KIB;
}
