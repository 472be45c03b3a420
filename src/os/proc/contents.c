#include "os/proc/contents.h"

#include <errno.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <sys/uio.h>

#include "base/compiler.h"
#include "os/clock.h"
#include "os/memory.h"
#include "os/proc/emulator.h"
#include "os/proc/reader.h"
#include "os/scheduler.h"
#include "os/syscall.h"

/* The PAGEMAP_SCAN request of Linux 6.7, which older headers lack. Guards came in 6.15. */
struct scan_request {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
    uint64_t inverted, all_of, any_of, reported;
};

struct scan_region {
    uint64_t start, end, categories;
};

#define SCAN_REQUEST _IOWR('f', 16, struct scan_request)
enum { IS_FILE = 1 << 2, IS_PRESENT = 1 << 3, IS_SWAPPED = 1 << 4, IS_ZERO_PAGE = 1 << 5, IS_GUARD = 1 << 8 };

/* Bits of an entry in the pagemap file. */
enum { ENTRY_FILE = 61, ENTRY_SWAPPED = 62, ENTRY_PRESENT = 63 };

/* Bytes. Of a longer shared file, only what is in memory is read: the rest is kept only in the file. */
#define WHOLE_FILE_MAX (256 * MIB)

/* Nanoseconds between looks at pages that are on their way from swap. */
#define SWAP_IN_PERIOD (5 * MILLISECOND)

/* Bytes. With no page map and some pages in swap, a longer private mapping is most likely sparse, and too slow to read.
 */
#define BLIND_MAX (4 * GIB)

/* Bytes. Shorter ranges are answered from one scan of the aligned window around them, as a request costs as much as a
 * hundred pages, and small mappings lie together. */
#define WINDOW_SIZE MIB

static SPARSE struct {
    struct range range;
    size_t count;
    struct scan_region written[WINDOW_SIZE / (4 * KIB)];
} window;
NOT_A_ROOT(window);

static int page_map = -1;
static int memory = -1;
static bool can_scan;
static bool is_emulated;
static bool has_swapped; /* known only where there is no page map */
static bool has_read_shared;
static size_t kernel_page_size;

static SPARSE union {
    uint64_t entries[4096];
    unsigned char residency[4096];
} pages;

static long scan(struct scan_request *request, struct range range, struct scan_region *regions, size_t count) {
    request->size = sizeof *request;
    request->start = round_down(range.start, os_page_size());
    request->end = round_up(range.end, os_page_size());
    request->regions = (uintptr_t)regions;
    request->region_count = count;
    return os_syscall(SYS_ioctl, page_map, (long)SCAN_REQUEST, (long)request, 0, 0, 0);
}

static struct scan_request request_for_written(void) {
    uint64_t not_ours = IS_FILE | IS_ZERO_PAGE;
    return (struct scan_request){
        .inverted = not_ours, .all_of = not_ours, .any_of = IS_PRESENT | IS_SWAPPED, .reported = IS_PRESENT};
}

static bool supports(struct scan_request request) {
    struct scan_region region;
    return scan(&request, range_of(&page_map, sizeof page_map), &region, 1) >= 0;
}

void os_contents_open(void) {
    page_map = proc_open(-1, PROC_SELF "pagemap");
    memory = proc_open(-1, PROC_SELF "mem");
    can_scan = supports(request_for_written());
    has_swapped = page_map < 0 && proc_read_field(-1, PROC_SELF "status", "VmSwap:", 10) > 0;
    has_read_shared = false;
    window.range = (struct range){0, 0};
    is_emulated = os_is_emulated();
    kernel_page_size = os_kernel_page_size();
}

void os_contents_close(void) {
    proc_close(page_map);
    proc_close(memory);
    page_map = memory = -1;
}

static bool visit_regions(const struct scan_region *regions, size_t count, struct range range, pages_visitor *visit,
                          void *context) {
    for (const struct scan_region *region = regions; region < regions + count && region->start < range.end; region++) {
        if (region->end <= range.start) continue;
        struct range found = range_overlap(range, (struct range){region->start, region->end});
        if (!visit(found, region->categories & IS_PRESENT, context)) return false;
    }
    return true;
}

static bool move_window_over(struct range range) {
    if (range_holds(window.range, range.start) && range.end <= window.range.end) return true;
    struct range around = range_of((void *)round_down(range.start, WINDOW_SIZE), WINDOW_SIZE);
    if (range.end > around.end) return false;
    struct scan_request request = request_for_written();
    long count = scan(&request, around, window.written, COUNT_OF(window.written));
    window.range = (struct range){around.start, count < 0 ? around.start : request.walk_end};
    window.count = count < 0 ? 0 : (size_t)count;
    return range.end <= window.range.end;
}

static bool visit_scanned(struct scan_request request, struct range range, pages_visitor *visit, void *context) {
    struct scan_region regions[16];
    while (range.start < range.end) {
        long count = scan(&request, range, regions, COUNT_OF(regions));
        if (count < 0 || !visit_regions(regions, (size_t)count, range, visit, context)) return false;
        range.start = request.walk_end;
    }
    return true;
}

enum page_state { UNWRITTEN, RESIDENT, NEEDS_COPYING };

static enum page_state state_of(size_t index, bool by_residency) {
    if (by_residency) return pages.residency[index] & 1 ? NEEDS_COPYING : UNWRITTEN;
    uint64_t entry = pages.entries[index];
    if (entry & bit(ENTRY_FILE)) return UNWRITTEN;
    return entry & bit(ENTRY_PRESENT) ? RESIDENT : entry & bit(ENTRY_SWAPPED) ? NEEDS_COPYING : UNWRITTEN;
}

static bool read_states(uintptr_t start, size_t count, bool by_residency) {
    size_t page = kernel_page_size;
    if (by_residency) return os_syscall(SYS_mincore, (long)start, (long)(count * page), (long)&pages, 0, 0, 0) == 0;
    long size = (long)(count * sizeof(uint64_t));
    return os_syscall(SYS_pread64, page_map, (long)&pages, size, (long)(start / page * sizeof(uint64_t)), 0, 0) == size;
}

static void forget_emulators_pages(uintptr_t start, size_t count) {
    for (size_t index = 0; index < count; index++) {
        if (state_of(index, false) != UNWRITTEN && address_is_emulators(start + index * kernel_page_size))
            pages.entries[index] = 0;
    }
}

static bool visit_page_by_page(const struct area *area, struct range range, pages_visitor *visit, void *context) {
    bool by_residency = area->is_shared || page_map < 0;
    size_t page = kernel_page_size;
    if (page == 0) return false;
    for (uintptr_t start = round_down(range.start, page); start < range.end; start += COUNT_OF(pages.entries) * page) {
        size_t count = min_size(round_up(range.end - start, page) / page, COUNT_OF(pages.entries));
        if (!read_states(start, count, by_residency)) return false;
        if (is_emulated && area->is_readable && !by_residency) forget_emulators_pages(start, count);
        for (size_t first = 0, end = 1; first < count; first = end++) {
            enum page_state state = state_of(first, by_residency);
            while (end < count && state_of(end, by_residency) == state)
                end++;
            struct range found = range_overlap(range, (struct range){start + first * page, start + end * page});
            if (state != UNWRITTEN && !visit(found, state == RESIDENT, context)) return false;
        }
    }
    return true;
}

static bool swap_is_in_use(void) {
    struct sysinfo system = {0};
    return os_syscall(SYS_sysinfo, (long)&system, 0, 0, 0, 0, 0) != 0 || system.freeswap != system.totalswap;
}

static bool advise(struct range range, int advice) {
    uintptr_t start = round_down(range.start, os_page_size());
    return os_syscall(SYS_madvise, (long)start, (long)(range.end - start), advice, 0, 0, 0) == 0;
}

/* A page that has come back counts as swapped until something maps it. */
static bool map_in(struct range resident, bool is_resident, void *unused) {
    (void)is_resident, (void)unused;
    for (char byte = 0; resident.start < resident.end; resident.start += kernel_page_size)
        os_copy_out(&byte, range_of((void *)resident.start, 1));
    return true;
}

static bool start_swapping_in(struct range range, void *count) {
    ++*(size_t *)count;
    advise(range, MADV_WILLNEED);
    return visit_page_by_page(&(struct area){range, .is_shared = true}, range, map_in, NULL);
}

static bool swap_in_shared(void) {
    if (has_read_shared) return true;
    has_read_shared = true;
    if (!swap_is_in_use()) return true;
    for (struct patience patience = {0}; !patience_has_run_out(&patience); os_sleep(SWAP_IN_PERIOD)) {
        size_t count = 0;
        if (!os_visit_areas_with(PARTLY_IN_SWAP, start_swapping_in, &count)) return false;
        if (count == 0) return true;
    }
    return false;
}

static bool refuse(struct range range, void *unused) {
    (void)range, (void)unused;
    return false;
}

bool os_shared_is_resident(void) {
    return !has_read_shared || !swap_is_in_use() || os_visit_areas_with(PARTLY_IN_SWAP, refuse, NULL);
}

struct visit {
    pages_visitor *visit;
    void *context;
};

/* The kernel tries the loads first, and fails where one would fault: at a guard page, or past the end of a file. */
static bool visit_after_trial(struct range range, bool is_resident, void *context) {
    (void)is_resident;
    const struct visit *visit = context;
    return visit->visit(range, advise(range, POPULATE_READ), visit->context);
}

/* With no page map, reservations are taken to be empty, and so are files that cannot be written. An emulator has no
 * means to copy, and no guard pages. */
static bool visit_blindly(const struct area *area, struct range range, struct visit visit) {
    bool is_file = area->backing == DISK_FILE;
    if (!area->is_readable || (is_file && !area->is_writable)) return true;
    if (!has_swapped && !is_emulated) return visit_page_by_page(area, range, visit_after_trial, &visit);
    if (range_size(range) > BLIND_MAX) return false;
    return is_emulated ? visit.visit(range, !is_file, visit.context) : visit_after_trial(range, false, &visit);
}

bool os_visit_written(const struct area *area, struct range range, pages_visitor *visit, void *context) {
    if (area->is_shared && area->backing != MEMORY_FILE && range_size(area->range) <= WHOLE_FILE_MAX)
        return visit(range, false, context);
    if (area->is_shared && area->backing == MEMORY_FILE && !swap_in_shared()) return false;
    if (area->is_shared) return visit_page_by_page(area, range, visit, context);
    if (can_scan && move_window_over(range)) return visit_regions(window.written, window.count, range, visit, context);
    if (can_scan) return visit_scanned(request_for_written(), range, visit, context);
    if (page_map >= 0) return visit_page_by_page(area, range, visit, context);
    return visit_blindly(area, range, (struct visit){visit, context});
}

static bool refuse_pages(struct range range, bool is_resident, void *unused) {
    (void)range, (void)is_resident, (void)unused;
    return false;
}

/* Without the scan, a range within one page is still worth a trial, as the caller is about to load from it. */
uintptr_t os_skip_unwritten(struct range range) {
    if (!can_scan && range.end <= round_up(range.start + 1, os_page_size()))
        return os_visit_guards(range, refuse_pages, NULL) ? range.start : range.end;
    struct scan_request request = request_for_written();
    struct scan_region region = {0, 0, 0};
    request.max_pages = 1;
    long count = can_scan ? scan(&request, range, &region, 1) : -1;
    return count == 0 ? range.end : max_size(region.start, range.start);
}

/* Doubles its stride while the loads succeed, and halves it to close in on a page where they do not. */
static bool visit_guards_by_trial(struct range range, pages_visitor *visit, void *context) {
    size_t page = os_page_size();
    for (size_t stride = round_up(range_size(range), page); range.start < range.end;) {
        struct range tried = {range.start, min_size(round_down(range.start, page) + stride, range.end)};
        bool is_clear = advise(tried, POPULATE_READ);
        if (!is_clear && stride > page) {
            stride = round_up(stride / 2, page);
            continue;
        }
        if (!is_clear && !visit(tried, false, context)) return false;
        range.start = tried.end;
        if (is_clear) stride *= 2;
    }
    return true;
}

/* Advice for no pages succeeds if the kernel knows it. An emulator accepts any. */
bool os_visit_guards(struct range range, pages_visitor *visit, void *context) {
    struct scan_request request = {.all_of = IS_GUARD, .reported = IS_GUARD};
    if (can_scan && supports(request)) return visit_scanned(request, range, visit, context);
    return is_emulated || !advise((struct range){0, 0}, GUARD_INSTALL) || visit_guards_by_trial(range, visit, context);
}

static long copy_some(void *buffer, struct range range) {
    long size = (long)range_size(range);
    if (memory >= 0) return os_syscall(SYS_pread64, memory, (long)buffer, size, (long)range.start, 0, 0);
    struct iovec local = {buffer, (size_t)size};
    struct iovec remote = {(void *)range.start, (size_t)size};
    long self = os_thread_id();
    return os_syscall(SYS_process_vm_readv, self, (long)&local, 1, (long)&remote, 1, 0);
}

bool os_copy_out(void *buffer, struct range range) {
    for (char *next = buffer; range.start < range.end;) {
        long count = copy_some(next, range);
        if (count == -EIO || count == -EFAULT) {
            count = (long)(min_size(round_up(range.start + 1, os_page_size()), range.end) - range.start);
            __builtin_memset(next, 0, (size_t)count);
        }
        if (count <= 0) return false;
        next += count;
        range.start += (size_t)count;
    }
    return true;
}
