#include "inspect/residency.h"

#include "gc/quarantine/quarantine.h"
#include "gc/space/slab_classes.h"
#include "gc/start.h"
#include "heap/base/metadata.h"
#include "heap/modes/delayed_free.h"
#include "heap/shards/large.h"
#include "heap/startup.h"
#include "inspect/usage.h"
#include "os/memory.h"
#include "os/proc/contents.h"
#include "os/proc/emulator.h"

/* Pages asked about at a time. */
#define PAGES_AT_ONCE 256

struct tally {
    struct pac_footprint parts;
    size_t page_size;
    struct range mapped; /* whole pages, around the range that is being asked about */
    struct range known;  /* the part of that which the next field describes */
    unsigned char states[PAGES_AT_ONCE];
};

enum { IS_PRESENT = 1, IS_WRITTEN = 2 };

static bool note_written(struct range pages, bool is_resident, void *context) {
    struct tally *tally = context;
    (void)is_resident;
    for (uintptr_t page = pages.start; page < pages.end; page += tally->page_size)
        tally->states[(page - tally->known.start) / tally->page_size] |= IS_WRITTEN;
    return true;
}

/* A page that has only been read is present, but is the kernel's one page of zeroes. Where the kernel will not say,
 * every page counts. */
static void ask_about(struct tally *tally, struct range pages) {
    struct area area = {pages, .is_readable = true, .is_writable = true, .backing = ANONYMOUS};
    tally->known = pages;
    bool is_known = os_find_resident((void *)pages.start, range_size(pages), tally->states);
    for (size_t index = 0; index < PAGES_AT_ONCE; index++)
        tally->states[index] = is_known ? tally->states[index] & IS_PRESENT : IS_PRESENT;
    if (!os_visit_written(&area, pages, note_written, tally)) note_written(pages, true, tally);
}

static bool is_resident(struct tally *tally, uintptr_t page) {
    if (!range_holds(tally->known, page))
        ask_about(tally, range_overlap(tally->mapped, (struct range){page, page + PAGES_AT_ONCE * tally->page_size}));
    return tally->states[(page - tally->known.start) / tally->page_size] == (IS_PRESENT | IS_WRITTEN);
}

static size_t resident_in(struct tally *tally, const void *start, size_t size) {
    struct range range = range_of(start, size);
    size_t bytes = 0;
    for (uintptr_t page = round_down(range.start, tally->page_size); page < range.end; page += tally->page_size) {
        if (is_resident(tally, page))
            bytes += range_size(range_overlap(range, range_of((void *)page, tally->page_size)));
    }
    return bytes;
}

static size_t resident_in_mapping(struct tally *tally, struct range range) {
    tally->mapped = (struct range){round_down(range.start, tally->page_size), round_up(range.end, tally->page_size)};
    return resident_in(tally, (void *)range.start, range_size(range));
}

/* Blocks that are out have been linked, and so touched. */
static void add_slab(struct tally *tally, const struct unit *slab, size_t size_class) {
    size_t bytes = resident_in_mapping(tally, range_of(slab->start, UNIT_SIZE));
    size_t size = class_size(size_class);
    size_t in_blocks =
        resident_in(tally, slab->start + slab_first_index(size_class) * size, slab_capacity(size_class) * size);
    size_t out = min_size(slab->out_count * size, in_blocks);
    if (out == 0) {
        tally->parts.idle_bytes += bytes;
        return;
    }
    tally->parts.live_bytes += out;
    tally->parts.fragment_bytes += in_blocks - out;
    tally->parts.rounding_bytes += bytes - in_blocks;
}

/* A block's owner may be writing to it, and may have made its first page unreadable. */
RACY_READER static bool is_in_a_bin(struct chunk *chunk) {
    const struct free_block *block = block_of(chunk);
    return chunk_size(chunk) > BINNED_CHUNK_MIN && chunk->size_and_state == chunk_size(chunk) &&
           (!is_aligned(block, 4 * KIB) || os_is_readable(block)) && RACY_READ(block->cookie) == key_for(block);
}

static size_t *part_for(struct pac_footprint *parts, struct chunk *chunk) {
    if (is_free(chunk)) return chunk_size(chunk) >= LONG_CHUNK_MIN ? &parts->idle_bytes : &parts->fragment_bytes;
    return is_in_a_bin(chunk) ? &parts->cached_bytes : &parts->live_bytes;
}

static void add_region(struct tally *tally, const struct unit *first) {
    char *end = first->start + UNIT_SIZE;
    for (const struct unit *unit;
         (unit = unit_at(end)) && LOAD(&unit->kind) == KIND_CHUNKS && !unit_starts_region(unit);)
        end += UNIT_SIZE;
    tally->mapped = (struct range){(uintptr_t)first->start, (uintptr_t)end};
    struct chunk *chunk = chunk_at(first->start, TAG_SIZE);
    for (; header_is_intact(chunk) && !is_sentinel(chunk); chunk = next_chunk(chunk)) {
        *part_for(&tally->parts, chunk) += resident_in(tally, block_of(chunk), chunk_usable_size(chunk));
        tally->parts.rounding_bytes += TAG_SIZE;
    }
    tally->parts.rounding_bytes += TAG_SIZE + resident_in(tally, chunk, bytes_between(chunk, end));
}

static const char *add_unit(struct unit *unit, void *context) {
    struct tally *tally = context;
    size_t kind = LOAD(&unit->kind);
    if (is_slab_kind(kind)) {
        add_slab(tally, unit, kind);
    } else if (kind == KIND_MANAGED) {
        tally->parts.live_bytes += resident_in_mapping(tally, range_of(unit->start, UNIT_SIZE));
    } else if (kind != KIND_CHUNKS) {
        size_t *part = kind == KIND_NONE ? &tally->parts.idle_bytes : &tally->parts.fragment_bytes;
        *part += resident_in_mapping(tally, range_of(unit->start, UNIT_SIZE));
    } else if (unit_starts_region(unit)) {
        add_region(tally, unit);
    }
    return NULL;
}

static void add_if_large(struct map_entry *entry, void *context) {
    struct tally *tally = context;
    const char *start = LOAD(&entry->large_start);
    if (!start) return;
    size_t colour = (uintptr_t)start % tally->page_size;
    tally->parts.live_bytes += resident_in_mapping(tally, range_of(start, LOAD(&entry->large_size)));
    tally->parts.rounding_bytes += resident_in(tally, start - colour, colour);
}

static void add_idle(struct range mapping, void *tally) {
    ((struct tally *)tally)->parts.idle_bytes += resident_in_mapping(tally, mapping);
}

static void add_metadata(struct range mapping, void *tally) {
    ((struct tally *)tally)->parts.metadata_bytes += resident_in_mapping(tally, mapping);
}

static void move_bytes(size_t *from, size_t *to, size_t bytes) {
    bytes = min_size(bytes, *from);
    *from -= bytes;
    *to += bytes;
}

struct pac_footprint residency_measure(void) {
    struct tally tally = {.page_size = os_kernel_page_size()};
    if (tally.page_size == 0) return tally.parts;
    struct pac_footprint *parts = &tally.parts;
    struct heap_usage usage;
    heap_start();
    memcheck_pause();
    all_locks_acquire();
    usage_gather(&usage);
    os_contents_open();
    address_map_visit_units(add_unit, &tally);
    address_map_visit_entries(add_if_large, &tally);
    large_visit_cached(add_idle, &tally);
    metadata_visit_pieces(add_metadata, &tally);
    add_metadata(range_of((void *)address_map.window_kinds, window_size() / UNIT_SIZE), &tally);
    os_contents_close();
    if (gc_has_started()) move_bytes(&parts->fragment_bytes, &parts->live_bytes, slab_classes_live_bytes());
    move_bytes(&parts->live_bytes, &parts->cached_bytes,
               usage.cached_small_bytes + delayed_free_bytes() + quarantine_usage().bytes);
    all_locks_release();
    memcheck_resume();
    parts->resident_bytes = parts->live_bytes + parts->rounding_bytes + parts->fragment_bytes + parts->cached_bytes +
                            parts->idle_bytes + parts->metadata_bytes;
    return *parts;
}
