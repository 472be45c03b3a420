#include "gc/mark/sieve.h"

#include "heap/base/address_map.h"
#include "heap/shards/large.h"

typedef uint16_t __attribute__((vector_size(16), aligned(1), may_alias)) lanes;
typedef int16_t __attribute__((vector_size(16))) signed_lanes;
typedef uint64_t __attribute__((vector_size(16))) word_pair;

#define VECTOR_SIZE sizeof(lanes)
#define LANE_BITS 16

/* Bytes that are ruled out by one branch. */
#define GROUP_SIZE (8 * VECTOR_SIZE)

/* The offset of bits 32 to 47 in a pointer. */
#define PREFIX_OFFSET 4

/* Bytes that the candidates of a vector reach past its end. */
#define OVERHANG (POINTER_BYTES - 1)

/* SSE2 compares only signed numbers, so the bias moves a band's lowest prefix to the lowest of those. */
struct prefixes {
    lanes bias;
    signed_lanes highest;
};

struct prefilter {
    struct prefixes bands[2];
    lanes guard_mask; /* the bits of a mangled word that come from its top 16, which are zero */
    lanes guard_bits;
    word_pair guard_lane; /* in each word, the lane that has the most of those */
};

static void cover_if_large(struct map_entry *entry, void *context) {
    struct range *band = context;
    const char *start = LOAD(&entry->large_start);
    if (start) *band = range_hull(*band, range_of(start, LOAD(&entry->large_size)));
}

struct sieve sieve_for_heap(void) {
    if (!sieve_is_needed()) return (struct sieve){0};
    struct sieve sieve = {{address_map_hull(true), address_map_hull(false)}, os_pointer_guard()};
    if (large_usage().blocks > 0) address_map_visit_entries(cover_if_large, &sieve.bands[1]);
    return sieve;
}

ALWAYS_INLINE struct prefixes prefixes_of(struct range band) {
    uint16_t bias = (uint16_t)(INT16_MIN - (band.start >> 32));
    return (struct prefixes){(lanes){0} + bias, (signed_lanes){0} + (int16_t)(((band.end - 1) >> 32) + bias)};
}

ALWAYS_INLINE struct prefilter prefilter_for(struct range first, struct range second, struct pointer_guard guard) {
    uint64_t mask = rotate_left(~low_bits(64 - LANE_BITS), guard.rotation);
    uint64_t bits = rotate_left(guard.secret, guard.rotation) & mask;
    unsigned lane = (64 - LANE_BITS / 2 + guard.rotation) % 64 / LANE_BITS;
    uint64_t lane_mask = guard.is_used ? low_bits(LANE_BITS) << lane * LANE_BITS : 0;
    return (struct prefilter){{prefixes_of(first), prefixes_of(second)},
                              (lanes)(word_pair){mask, mask},
                              (lanes)(word_pair){bits, bits},
                              (word_pair){lane_mask, lane_mask}};
}

/* For the eight offsets from `place` in steps of two: all ones where no pointer can start. */
ALWAYS_INLINE lanes misses_from(const struct prefixes *band, uintptr_t place) {
    return (lanes)((signed_lanes)(*(const lanes *)(place + PREFIX_OFFSET) + band->bias) > band->highest);
}

/* A byte for each offset from an aligned word, which is 1 if a pointer may start there. If `size` is several vectors,
 * they are folded into one. An aligned word counts only if it may be mangled. */
ALWAYS_INLINE word_pair candidates_in(const struct prefilter *filter, size_t band_count, uintptr_t start, size_t size) {
    lanes even_misses = ~(lanes){0};
    lanes odd_misses = ~(lanes){0};
    lanes guard_hits = {0};
#pragma GCC unroll 8
    for (size_t offset = 0; offset < size; offset += VECTOR_SIZE) {
#pragma GCC unroll 2
        for (size_t band = 0; band < band_count; band++) {
            even_misses &= misses_from(&filter->bands[band], start + offset);
            odd_misses &= misses_from(&filter->bands[band], start + offset + 1);
        }
        guard_hits |= (lanes)((*(const lanes *)(start + offset) & filter->guard_mask) == filter->guard_bits);
    }
    word_pair mangled = (word_pair)guard_hits & filter->guard_lane;
    mangled |= mangled >> 32;
    mangled |= mangled >> 16;
    return ((word_pair)((~even_misses & 1) | (~odd_misses & 1 << 8)) & ~UINT64_C(1)) | (mangled & 1);
}

struct scan {
    const struct sieve *sieve;
    uintptr_t end;
    sieve_visitor *visit;
    void *context;
};

static void try_place(const struct scan *scan, uintptr_t place) {
    uintptr_t address = 0;
    if (place % sizeof address != 0) {
        uint32_t low = 0;
        uint16_t high = 0;
        __builtin_memcpy(&low, (const void *)place, sizeof low);
        __builtin_memcpy(&high, (const void *)(place + PREFIX_OFFSET), sizeof high);
        address = (uintptr_t)high << 32 | low;
    } else if (scan->sieve->guard.is_used && place + sizeof address <= scan->end) {
        address = demangle_pointer(scan->sieve->guard, *(const any_word *)place);
    }
    if (range_holds(scan->sieve->bands[0], address) || range_holds(scan->sieve->bands[1], address))
        scan->visit(address, place, scan->context);
}

static void scan_plainly(const struct scan *scan, struct range places) {
    for (uintptr_t place = places.start; place < places.end && place + POINTER_BYTES <= scan->end; place++)
        try_place(scan, place);
}

ALWAYS_INLINE void try_candidates(const struct scan *scan, uintptr_t start, word_pair candidates) {
    for (uint64_t rest = candidates[0]; rest; rest = without_lowest_bit(rest))
        try_place(scan, start + lowest_bit(rest) / 8);
    for (uint64_t rest = candidates[1]; rest; rest = without_lowest_bit(rest))
        try_place(scan, start + sizeof rest + lowest_bit(rest) / 8);
}

/* From an aligned word. Returns the first place that it leaves, as a vector there would reach past the end. */
ALWAYS_INLINE uintptr_t scan_vectors(const struct scan *scan, struct prefilter filter, size_t band_count,
                                     uintptr_t next) {
    while (next + VECTOR_SIZE + OVERHANG <= scan->end) {
        if (LIKELY(next + GROUP_SIZE + OVERHANG <= scan->end)) {
            word_pair any = candidates_in(&filter, band_count, next, GROUP_SIZE);
            if (LIKELY(!(any[0] | any[1]))) {
                next += GROUP_SIZE;
                continue;
            }
        }
        for (uintptr_t end = min_size(next + GROUP_SIZE, scan->end - OVERHANG); next + VECTOR_SIZE <= end;
             next += VECTOR_SIZE)
            try_candidates(scan, next, candidates_in(&filter, band_count, next, VECTOR_SIZE));
    }
    return next;
}

/* Most heaps have no large block, and so only one band to test. */
void sieve_scan(const struct sieve *sieve, struct range range, sieve_visitor *visit, void *context) {
    bool has_first = range_size(sieve->bands[0]) > 0;
    bool has_second = range_size(sieve->bands[1]) > 0;
    if (!has_first && !has_second) return;
    const struct scan scan = {sieve, range.end, visit, context};
    const struct prefilter filter = prefilter_for(sieve->bands[!has_first], sieve->bands[1], sieve->guard);
    uintptr_t next = round_up(range.start, sizeof next);
    scan_plainly(&scan, (struct range){range.start, next});
    next = has_first && has_second ? scan_vectors(&scan, filter, 2, next) : scan_vectors(&scan, filter, 1, next);
    scan_plainly(&scan, (struct range){next, range.end});
}
