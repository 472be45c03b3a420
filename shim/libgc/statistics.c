/* The heap's figures. All but the last few take no lock, as programs ask for them from their callbacks. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "blocks.h"
#include "collection.h"
#include "finalization.h"
#include "gc/space/pacing.h"
#include "heap/base/layout.h"
#include "heap/pages/footprint.h"
#include "links.h"
#include "os/clock.h"

/* Bytes. libgc's table of sizes ends here. */
#define SIZE_MAP_MAX 2048

/* What GC_expand_hp has promised counts, as it does in libgc. */
size_t GC_get_heap_size(void) {
    return max_size(pacing_heap_bytes(), pacing_floor());
}

size_t GC_get_bytes_since_gc(void) {
    return pacing_allocated_bytes();
}

size_t GC_get_total_bytes(void) {
    return collection_totals().allocated + GC_get_bytes_since_gc();
}

size_t GC_get_expl_freed_bytes_since_gc(void) {
    return excess_over(bytes_freed_explicitly(), collection_totals().freed);
}

size_t GC_get_memory_use(void) {
    size_t used =
        excess_over(collection_totals().live_bytes + GC_get_bytes_since_gc(), GC_get_expl_freed_bytes_since_gc());
    return min_size(used, pacing_heap_bytes());
}

size_t GC_get_free_bytes(void) {
    return excess_over(GC_get_heap_size(), GC_get_memory_use());
}

size_t GC_get_obtained_from_os_bytes(void) {
    return max_size(LOAD(&footprint.peak), pacing_floor());
}

size_t GC_get_unmapped_bytes(void) {
    return excess_over(GC_get_obtained_from_os_bytes(), max_size(LOAD(&footprint.held), pacing_floor()));
}

unsigned long GC_get_full_gc_total_time(void) {
    return collection_totals().pause_ns / MILLISECOND;
}

size_t GC_get_size_map_at(int index) {
    if (index < 0 || index > SIZE_MAP_MAX) return SIZE_MAX;
    return round_up(max_size((size_t)index + !!GC_all_interior_pointers, 1), GRANULE);
}

size_t GC_get_prof_stats_unsafe(struct GC_prof_stats_s *result, size_t size) {
    struct collection_totals totals = collection_totals();
    size_t unmapped = GC_get_unmapped_bytes();
    struct GC_prof_stats_s stats = {
        .heapsize_full = GC_get_heap_size() + unmapped,
        .free_bytes_full = GC_get_free_bytes() + unmapped,
        .unmapped_bytes = unmapped,
        .bytes_allocd_since_gc = GC_get_bytes_since_gc(),
        .allocd_bytes_before_gc = totals.allocated,
        .non_gc_bytes = GC_non_gc_bytes,
        .gc_no = GC_gc_no,
        .markers_m1 = (GC_word)GC_parallel,
        .bytes_reclaimed_since_gc = pacing_reclaimed_bytes() - totals.reclaimed,
        .reclaimed_bytes_before_gc = totals.reclaimed,
        .expl_freed_bytes_since_gc = GC_get_expl_freed_bytes_since_gc(),
        .obtained_from_os_bytes = GC_get_obtained_from_os_bytes(),
    };
    memset(result, -1, size);
    memcpy(result, &stats, min_size(size, sizeof stats));
    return min_size(size, sizeof stats);
}

size_t GC_get_prof_stats(struct GC_prof_stats_s *result, size_t size) {
    libgc_enter();
    size = GC_get_prof_stats_unsafe(result, size);
    libgc_leave();
    return size;
}

void GC_get_heap_usage_safe(GC_word *heap_size, GC_word *free_bytes, GC_word *unmapped_bytes, GC_word *bytes_since_gc,
                            GC_word *total_bytes) {
    libgc_enter();
    if (heap_size) *heap_size = GC_get_heap_size();
    if (free_bytes) *free_bytes = GC_get_free_bytes();
    if (unmapped_bytes) *unmapped_bytes = GC_get_unmapped_bytes();
    if (bytes_since_gc) *bytes_since_gc = GC_get_bytes_since_gc();
    if (total_bytes) *total_bytes = GC_get_total_bytes();
    libgc_leave();
}

static int log_file = 2;

void GC_set_log_fd(int file) {
    log_file = file;
}

#define PRINTER(name, file)                                                          \
    GC_API __attribute__((format(printf, 1, 2))) void name(const char *format, ...); \
    void name(const char *format, ...) {                                             \
        va_list arguments;                                                           \
        va_start(arguments, format);                                                 \
        vdprintf(file, format, arguments);                                           \
        va_end(arguments);                                                           \
    }

/* libgc exports these for its tests, and declares them in no public header. */
PRINTER(GC_printf, 1)
PRINTER(GC_err_printf, 2)
PRINTER(GC_log_printf, log_file)

/* To standard output, as libgc's goes. The caller may hold the lock, so stdio's buffer is passed by. */
void GC_dump_named(const char *name) {
    unsigned long links[2];
    links_count(links);
    GC_printf("***GC dump%s%s, after collection %lu\n", name ? " " : "", name ? name : "", GC_gc_no);
    GC_printf("heap: %zu bytes, of which %zu are free\n", GC_get_heap_size(), GC_get_free_bytes());
    GC_printf("allocated: %zu bytes, %zu of them since that collection\n", GC_get_total_bytes(),
              GC_get_bytes_since_gc());
    GC_printf("finalizers: %zu; disappearing links: %lu short, %lu long\n", finalization_count(), links[0], links[1]);
}

void GC_dump(void) {
    libgc_enter();
    GC_dump_named(NULL);
    libgc_leave();
}
