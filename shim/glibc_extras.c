/* glibc's functions for inspecting and tuning the heap. docs/glibc.md says what each figure and parameter means. */
#include "glibc_extras.h"

#include <errno.h>

#include "heap/heap.h"
#include "heap/shards/budget.h"
#include "heap/shards/large.h"
#include "heap/shards/seating.h"
#include "heap/startup.h"
#include "inspect/usage.h"
#include "symbols.h"

/* The largest that glibc accepts. */
#define MXFAST_MAX 160

static struct mallinfo2 describe(const struct heap_usage *usage) {
    const struct pac_stats *totals = &usage->totals;
    return (struct mallinfo2){
        .arena = totals->held_bytes - totals->large_bytes,
        .ordblks = usage->free_chunks,
        .smblks = usage->cached_small_blocks,
        .hblks = totals->large_blocks,
        .hblkhd = totals->large_bytes,
        .fsmblks = usage->cached_small_bytes,
        .uordblks = totals->live_bytes - totals->large_bytes,
        .fordblks = totals->held_bytes - totals->live_bytes,
        .keepcost = totals->idle_bytes,
    };
}

static struct mallinfo2 shim_mallinfo2(void) {
    struct heap_usage usage;
    usage_gather(&usage);
    return describe(&usage);
}

/* The figures wrap at 32 bits, as glibc's do: programs take differences of them. */
static struct mallinfo shim_mallinfo(void) {
    struct mallinfo2 wide = shim_mallinfo2();
    return (struct mallinfo){(int)wide.arena,    (int)wide.ordblks, (int)wide.smblks,  (int)wide.hblks,
                             (int)wide.hblkhd,   (int)wide.usmblks, (int)wide.fsmblks, (int)wide.uordblks,
                             (int)wide.fordblks, (int)wide.keepcost};
}

static void print_totals(FILE *stream, const struct heap_usage *usage, bool with_mappings) {
    struct mallinfo2 info = describe(usage);
    fprintf(stream, "<total type=\"fast\" count=\"%zu\" size=\"%zu\"/>\n", info.smblks, info.fsmblks);
    fprintf(stream, "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n", info.ordblks,
            excess_over(info.fordblks, info.fsmblks));
    if (with_mappings) fprintf(stream, "<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n", info.hblks, info.hblkhd);
    fprintf(stream, "<system type=\"current\" size=\"%zu\"/>\n", info.arena);
    fprintf(stream, "<system type=\"max\" size=\"%zu\"/>\n", usage->totals.peak_held_bytes);
    fprintf(stream, "<aspace type=\"total\" size=\"%zu\"/>\n", info.arena);
    fprintf(stream, "<aspace type=\"mprotect\" size=\"%zu\"/>\n", info.arena);
}

/* Prints with no lock held, as the stream may allocate. */
static int shim_malloc_info(int options, FILE *stream) {
    if (options != 0) {
        errno = EINVAL;
        return EINVAL;
    }
    struct heap_usage usage;
    usage_gather(&usage);
    fputs("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n", stream);
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        size_t size = class_size(size_class);
        size_t count = usage.cached_in_class[size_class];
        if (count == 0) continue;
        fprintf(stream, "  <size from=\"%zu\" to=\"%zu\" total=\"%zu\" count=\"%zu\"/>\n", size - GRANULE + 1, size,
                count * size, count);
    }
    fputs("</sizes>\n", stream);
    print_totals(stream, &usage, false);
    fputs("</heap>\n", stream);
    print_totals(stream, &usage, true);
    fputs("</malloc>\n", stream);
    return 0;
}

static void shim_malloc_stats(void) {
    struct mallinfo2 info = shim_mallinfo2();
    fprintf(stderr, "Arena 0:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n", info.arena, info.uordblks);
    fprintf(stderr, "Total (incl. mmap):\nsystem bytes     = %10zu\nin use bytes     = %10zu\n",
            info.arena + info.hblkhd, info.uordblks + info.hblkhd);
    fprintf(stderr, "mmap regions     = %10zu\nmmap bytes       = %10zu\n", info.hblks, info.hblkhd);
}

/* `pad` is room to leave at the top of the heap, and this heap has no top. */
static int shim_malloc_trim(size_t pad) {
    (void)pad;
    return heap_trim(true) > 0;
}

static int shim_mallopt(int parameter, int value) {
    heap_start();
    switch (parameter) {
    case M_MXFAST:
        return value >= 0 && value <= MXFAST_MAX;
    case M_TRIM_THRESHOLD:
        budget_fix(value < 0 ? SIZE_MAX : (size_t)value);
        return 1;
    case M_MMAP_THRESHOLD:
        large_set_threshold((size_t)value);
        return 1;
    case M_MMAP_MAX:
        large_set_count_limit(value < 0 ? 0 : (size_t)value);
        return 1;
    case M_ARENA_MAX:
        if (value > 0) seating_set_limit((size_t)value);
        return 1;
    case M_PERTURB:
        STORE(&settings.perturb_byte, (uint8_t)value);
        modes_update_gates();
        return 1;
    default:
        return 1; /* glibc too accepts what it does not know */
    }
}

REPLACEABLE(mallinfo2, shim_mallinfo2);
REPLACEABLE(mallinfo, shim_mallinfo);
REPLACEABLE(malloc_info, shim_malloc_info);
REPLACEABLE(malloc_stats, shim_malloc_stats);
REPLACEABLE(malloc_trim, shim_malloc_trim);
REPLACEABLE(mallopt, shim_mallopt);
REPLACEABLE(__libc_mallinfo, shim_mallinfo);
REPLACEABLE(__libc_mallopt, shim_mallopt);
