#include "os/proc/contents.h"

#include <errno.h>
#include <sys/ioctl.h>
#include <sys/sysinfo.h>
#include <sys/uio.h>

#include "base/compiler.h"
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

/* Bytes. With no page map, a longer private mapping is most likely a sparse one, too slow to read. */
#define BLIND_MAX (4 * GIB)

static int page_map = -1;
static int memory = -1;
static bool can_scan;
static bool is_emulated;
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
    is_emulated = os_is_emulated();
    kernel_page_size = os_kernel_page_size();
}

void os_contents_close(void) {
    proc_close(page_map);
    proc_close(memory);
    page_map = memory = -1;
}

static bool visit_scanned(struct scan_request request, struct range range, pages_visitor *visit, void *context) {
    struct scan_region regions[16];
    while (range.start < range.end) {
        long count = scan(&request, range, regions, COUNT_OF(regions));
        if (count < 0) return false;
        for (const struct scan_region *region = regions; region < regions + count; region++) {
            struct range found = range_overlap(range, (struct range){region->start, region->end});
            if (!visit(found, region->categories & IS_PRESENT, context)) return false;
        }
        range.start = request.walk_end;
    }
    return true;
}

enum page_state { UNWRITTEN, RESIDENT, NEEDS_COPYING };

static enum page_state state_of(size_t index, bool is_shared) {
    if (is_shared) return pages.residency[index] & 1 ? NEEDS_COPYING : UNWRITTEN;
    uint64_t entry = pages.entries[index];
    if (entry & bit(ENTRY_FILE)) return UNWRITTEN;
    return entry & bit(ENTRY_PRESENT) ? RESIDENT : entry & bit(ENTRY_SWAPPED) ? NEEDS_COPYING : UNWRITTEN;
}

static bool read_states(uintptr_t start, size_t count, bool is_shared) {
    size_t page = kernel_page_size;
    if (is_shared) return os_syscall(SYS_mincore, (long)start, (long)(count * page), (long)&pages, 0, 0, 0) == 0;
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
    bool is_shared = area->is_shared;
    size_t page = kernel_page_size;
    if (page == 0) return false;
    for (uintptr_t start = round_down(range.start, page); start < range.end; start += COUNT_OF(pages.entries) * page) {
        size_t count = min_size(round_up(range.end - start, page) / page, COUNT_OF(pages.entries));
        if (!read_states(start, count, is_shared)) return false;
        if (is_emulated && area->is_readable && !is_shared) forget_emulators_pages(start, count);
        for (size_t first = 0, end = 1; first < count; first = end++) {
            enum page_state state = state_of(first, is_shared);
            while (end < count && state_of(end, is_shared) == state)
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

bool os_visit_written(const struct area *area, struct range range, pages_visitor *visit, void *context) {
    if (area->is_shared) {
        bool is_read_whole =
            area->backing == MEMORY_FILE ? swap_is_in_use() : range_size(area->range) <= WHOLE_FILE_MAX;
        return is_read_whole ? visit(range, false, context) : visit_page_by_page(area, range, visit, context);
    }
    if (can_scan) return visit_scanned(request_for_written(), range, visit, context);
    if (page_map >= 0) return visit_page_by_page(area, range, visit, context);

    /* Guard pages and reservations are taken to be empty, and so are files that cannot be written. */
    bool is_file = area->backing == DISK_FILE;
    if (!area->is_readable || (is_file && !area->is_writable)) return true;
    return range_size(range) <= BLIND_MAX && visit(range, !is_file, context);
}

uintptr_t os_skip_unwritten(struct range range) {
    struct scan_request request = request_for_written();
    struct scan_region region = {0, 0, 0};
    request.max_pages = 1;
    long count = can_scan ? scan(&request, range, &region, 1) : -1;
    return count == 0 ? range.end : max_size(region.start, range.start);
}

bool os_visit_guards(struct range range, pages_visitor *visit, void *context) {
    struct scan_request request = {.all_of = IS_GUARD, .reported = IS_GUARD};
    return !can_scan || !supports(request) || visit_scanned(request, range, visit, context);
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
