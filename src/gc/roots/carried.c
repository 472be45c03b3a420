#include "gc/roots/carried.h"

#include "gc/mark/range_set.h"
#include "gc/mark/sieve.h"
#include "gc/roots/client.h"
#include "gc/roots/split_pointers.h"
#include "heap/base/address_map.h"
#include "heap/shards/large.h"
#include "os/memory.h"
#include "os/proc/contents.h"
#include "os/proc/kernel_words.h"
#include "os/proc/reader.h"

#define NO_KERNEL_WORDS "the data of epoll and timers cannot be read from /proc"
#define SHARED_MEMORY_IN_SWAP "shared memory does not stay out of swap"

static struct scratch areas;
static struct scratch kernel_words;
static struct scratch words; /* just those that may point into the heap */
static bool has_every_word;
static const struct left_out *arrived; /* null outside a snapshot */

static struct range heap_bounds;
NOT_A_ROOT(heap_bounds);

static struct sieve sieve;
NOT_A_ROOT(sieve);
static uintptr_t own_stack;
NOT_A_ROOT(own_stack);

static void widen_bounds(struct map_entry *entry, void *unused) {
    (void)unused;
    const char *start = LOAD(&entry->large_start);
    if (start) heap_bounds = range_hull(heap_bounds, range_of(start, LOAD(&entry->large_size)));
}

static void find_heap_bounds(void) {
    heap_bounds = range_hull(address_map_hull(true), address_map_hull(false));
    if (large_usage().blocks > 0) address_map_visit_entries(widen_bounds, NULL);
}

static void keep_word(uintptr_t word, uintptr_t place, void *unused) {
    (void)place, (void)unused;
    uintptr_t *slot = scratch_append(&words, sizeof *slot);
    if (slot) *slot = word;
    has_every_word &= slot != NULL;
}

static void keep_words(struct range copy, uintptr_t origin) {
    (void)origin;
    for (uintptr_t at = round_up(copy.start, sizeof at); at + sizeof at <= copy.end; at += sizeof at) {
        uintptr_t word = *(const any_word *)at;
        if (range_holds(heap_bounds, word & low_bits(ADDRESS_BITS))) keep_word(word, at, NULL);
    }
    sieve_scan(&sieve, copy, keep_word, NULL);
}

static bool is_listed(const struct left_out *list, struct range range) {
    for (size_t index = 0; index < list->count; index++) {
        if (list->ranges[index].start == range.start && list->ranges[index].end == range.end) return true;
    }
    return false;
}

/* The snapshot runs on loaded files, and on this thread's stack and storage. */
static bool is_dropped(const struct area *area) {
    return area->is_shared || (area->inode != 0 && !area->is_loaded && !range_holds(area->range, own_stack) &&
                               !range_holds(area->range, (uintptr_t)__builtin_thread_pointer()));
}

static size_t scratch_bytes(void) {
    size_t bytes = 0;
    for (const struct scratch *scratch = scratch_registry(); scratch; scratch = scratch->next)
        bytes += scratch->capacity;
    return bytes;
}

static bool refuse(struct range range, void *unused) {
    (void)range, (void)unused;
    return false;
}

static const char *gather_kernel_words(void) {
    kernel_words.length = 0;
    return gc_client || os_gather_kernel_words(&kernel_words) ? NULL : NO_KERNEL_WORDS;
}

static const char *gather_once(const struct left_out *known) {
    static const struct root_visitor keeper = {NULL, keep_words};
    if (!os_read_areas(&areas)) return "/proc/self/maps cannot be read";

    /* A fork may wait for a stopped thread to take note of it, and its copy would not be filled in. */
    if (!os_visit_filled_on_demand(&areas, refuse, NULL)) return "the program uses userfaultfd";
    words.length = 0;
    has_every_word = true;
    const struct root_visitor *joiner = joining_seams(&keeper);
    FOR_EACH (const struct area, area, &areas) {
        if (!area_may_hold_pointers(area) || !(is_dropped(area) || is_listed(known, area->range))) continue;
        if (!read_by_copying(area, area->range, joiner) || !has_every_word) return "a mapping cannot be read";
    }
    if (!os_shared_is_resident()) return SHARED_MEMORY_IN_SWAP;
    return gather_kernel_words();
}

/* An array that has grown may have moved, and would seem to be missing from the snapshot. */
const char *carried_gather(const struct left_out *known) {
    if (!reading_prepare()) return "there is no memory to read shared mappings";
    own_stack = (uintptr_t)__builtin_frame_address(0);
    find_heap_bounds();
    sieve = sieve_for_heap();
    for (size_t records = proc_records_read();; proc_rewind_records(records)) {
        size_t before = scratch_bytes();
        const char *failure = gather_once(known);
        if (failure || scratch_bytes() == before) return failure;
    }
}

static bool add_left_out(struct range range, void *context) {
    struct left_out *list = context;
    if (list->count == COUNT_OF(list->ranges)) return false;
    list->ranges[list->count++] = range;
    return true;
}

void carried_unmap_files(void) {
    FOR_EACH (const struct area, area, &areas) {
        if (is_dropped(area)) os_unmap((void *)area->range.start, range_size(area->range));
    }
}

const char *carried_arrive(const struct left_out *known, struct left_out *found) {
    bool is_whole = true;
    FOR_EACH (const struct area, area, &areas) {
        if (!is_dropped(area) && area_may_hold_pointers(area) &&
            !os_is_mapped((void *)area->range.start, range_size(area->range)))
            is_whole &= add_left_out(area->range, found);
    }
    if (!is_whole || !os_visit_areas_with(WIPED_BY_FORK, add_left_out, found))
        return "the mappings that forks leave out cannot be listed";
    for (size_t index = 0; index < found->count; index++) {
        if (!is_listed(known, found->ranges[index])) return "a mapping is left out of forks";
    }
    arrived = found;
    return NULL;
}

bool carried_has(const struct area *area) {
    return arrived && area->is_shared;
}

bool carried_overlaps(const struct scratch *set) {
    for (size_t index = 0; arrived && index < arrived->count; index++) {
        if (range_size(range_set_first_in(set, arrived->ranges[index])) > 0) return true;
    }
    return false;
}

const char *carried_visit(const struct root_visitor *visitor) {
    if (arrived) {
        visitor->copied(range_of(words.bytes, words.length), IN_SHARED_MEMORY);
    } else {
        if (!os_shared_is_resident()) return SHARED_MEMORY_IN_SWAP;
        const char *failure = gather_kernel_words();
        if (failure) return failure;
    }
    visitor->copied(range_of(kernel_words.bytes, kernel_words.length), IN_KERNEL);
    return NULL;
}
