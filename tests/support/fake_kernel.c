/* Linked with --wrap=os_syscall and --wrap=getauxval. */
#include "support/fake_kernel.h"

#include <errno.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "base/bits.h"
#include "os/syscall.h"
#include "support/cases.h"

__typeof__(os_syscall) __real_os_syscall, __wrap_os_syscall;
__typeof__(getauxval) __real_getauxval, __wrap_getauxval;

struct fake_kernel fake_kernel;

unsigned long __wrap_getauxval(unsigned long type) {
    return type == AT_PAGESZ && fake_kernel.page_size ? fake_kernel.page_size : __real_getauxval(type);
}

/* Lands on an odd page where it can, so that the heap gets no more alignment than it is owed. */
static long map_on_big_page(long hint, long size) {
    long page = (long)fake_kernel.page_size;
    long start = __real_os_syscall(SYS_mmap, hint, size, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE * (hint != 0), -1, 0);
    if (hint && start == hint) return start;
    if (!syscall_failed(start)) munmap((void *)start, size);
    char *room = mmap(NULL, size + 3 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(room, MAP_FAILED);
    char *aligned = align_up(room, 2 * page) + page;
    munmap(room, aligned - room);
    munmap(aligned + size, room + 3 * page - aligned);
    return (long)aligned;
}

static long call_with_big_pages(long number, long address, long size, long c, long d, long e, long f) {
    assert_int_equal(address % fake_kernel.page_size, 0);
    assert_int_equal(size % fake_kernel.page_size, 0);
    if (number == SYS_mmap && !(d & MAP_FIXED)) return map_on_big_page(address, size);
    if (number != SYS_mremap) return __real_os_syscall(number, address, size, c, d, e, f);
    assert_int_equal(c % fake_kernel.page_size, 0);
    return __real_os_syscall(number, address, size, c, d | MREMAP_FIXED, map_on_big_page(0, c), 0);
}

long __wrap_os_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (number == SYS_close) return __real_os_syscall(number, a, b, c, d, e, f); /* which always lets go */
    if (fake_kernel.before_call) fake_kernel.before_call(number);
    size_t call = fake_kernel.calls++;
    size_t length = number == SYS_mmap ? (size_t)b : number == SYS_mremap ? (size_t)c : 0;
    if ((call >= fake_kernel.fail_from && call < fake_kernel.fail_until) ||
        (number && number == fake_kernel.failing_call) ||
        (fake_kernel.longest_mapping && length > fake_kernel.longest_mapping)) {
        fake_kernel.refused++;
        return -ENOMEM;
    }
    long result = 0;
    if (fake_kernel.answer && fake_kernel.answer(number, (const long[]){a, b, c, d, e, f}, &result)) return result;
    if (number == SYS_mmap && fake_kernel.ignores_hints && !(d & MAP_FIXED)) a = 0;
    bool is_on_pages = number == SYS_mmap || number == SYS_munmap || number == SYS_mremap || number == SYS_madvise;
    return (is_on_pages && fake_kernel.page_size ? call_with_big_pages : __real_os_syscall)(number, a, b, c, d, e, f);
}
