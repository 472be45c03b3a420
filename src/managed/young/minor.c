#include "managed/young/minor.h"

#include "managed/mark/finalization.h"
#include "managed/space/filling.h"
#include "managed/space/roots.h"

/* Survivors in place that can wait on a stack. Any more are found by a walk through their units. */
#define STAYING_MAX 512

/* Remembered slots from the one whose target is prefetched to the one that is forwarded. */
#define PREFETCH_DISTANCE 8

/* The copies [scan, next) of the open hole are yet to be scanned. To-space is a series of holes, so the unscanned part
 * of each hole that has been left waits on a list, which runs through the dead originals: the first word of a part's
 * last original holds the next such original, and above that the part's first cell.
 *
 * A survivor in place has an old header at once, and is entered in the side table when it is scanned. */
struct copying {
    struct tagging tagging;
    char *next;
    char *end;
    char *scan;
    char *last_original;
    uint8_t colour;
    struct mutator *mutator;
    char *parts;
    size_t copied_bytes;
    bool is_out_of_room;
    bool has_overflowed;
    size_t staying_count;
    char *staying[STAYING_MAX];
};

static void queue_part(struct copying *copying, const char *start, char *last_original) {
    uintptr_t cell = cell_at(unit_of_object(start), start);
    *(any_word *)(void *)last_original = (uintptr_t)copying->parts | cell << ADDRESS_BITS;
    copying->parts = last_original;
}

static char *keep_in_place(struct copying *copying, char *object, uintptr_t header) {
    PUT(header_slot(object), header | PRIVATE);
    if (copying->staying_count < STAYING_MAX) {
        copying->staying[copying->staying_count++] = object;
    } else {
        copying->has_overflowed = unit_of_object(object)->has_unscanned = true;
    }
    return object;
}

ALWAYS_INLINE char *copy_to_open_hole(struct copying *copying, char *object, uintptr_t header) {
    char *copy = copying->next;
    copying->next = copy + small_cells_in(header) * CELL;
    copying->last_original = object;
    move_object(copy, object, header | PRIVATE, copying->colour);
    return copy;
}

static bool open_next_hole(struct copying *copying, size_t cells) {
    struct filling *filling = &copying->mutator->fillings[FOR_SHORT];
    if (copying->scan < copying->next) queue_part(copying, copying->scan, copying->last_original);
    bool has_room = filling_advance(copying->mutator, FOR_SHORT, cells);
    copying->scan = copying->next = filling->next;
    copying->end = filling->end;
    return has_room;
}

static NOINLINE char *promote_slowly(struct copying *copying, char *object, uintptr_t header) {
    size_t cells = small_cells_in(header);
    if (header & PINNED || copying->is_out_of_room) return keep_in_place(copying, object, header);
    if (cells <= SHORT_CELLS_MAX) {
        if (open_next_hole(copying, cells)) return copy_to_open_hole(copying, object, header);
    } else {
        char *copy = filling_take(copying->mutator, cells);
        if (copy) {
            move_object(copy, object, header | PRIVATE, copying->colour);
            queue_part(copying, copy, object);
            return copy;
        }
    }
    copying->is_out_of_room = true;
    return keep_in_place(copying, object, header);
}

/* A remembered slot may have become shared since, and another thread may have stored to it: hence the acquire. The
 * release pairs with the marker's acquire. */
ALWAYS_INLINE void forward(slot *place, void *context) {
    struct copying *copying = context;
    uintptr_t word = LOAD_ACQUIRE(place);
    char *object = referent_of(&copying->tagging, word);
    if (!object) return;
    uintptr_t header = header_word(object);
    if (is_old(header)) return;
    char *copy = NULL;
    if (LIKELY(!(header & (MOVED | PINNED)) &&
               small_cells_in(header) * CELL <= bytes_between(copying->next, copying->end))) {
        copy = copy_to_open_hole(copying, object, header);
    } else {
        copy = has_moved(header) ? moved_to(header) : promote_slowly(copying, object, header);
    }
    PUT_RELEASE(place, word + ((uintptr_t)copy - (uintptr_t)object));
}

static void forward_root(slot *place, void *copying) {
    forward(place, copying);
}

static void forward_roots(struct range words, void *copying) {
    FOR_EACH_SLOT_IN(place, words)
    forward(place, copying);
}

static void scan_copies(struct copying *copying, char *start, const char *end) {
    copying->copied_bytes += bytes_between(start, end);
    while (start < end) {
        uintptr_t header = header_word(start);
        visit_slots(start, header & ~(uintptr_t)LARGE_OBJECT, forward, copying);
        start += small_cells_in(header) * CELL;
    }
}

static void scan_in_place(struct copying *copying, char *object) {
    uintptr_t header = header_word(object);
    nursery_note_resident(copying->mutator, object, header);
    visit_slots(object, header, forward_root, copying);
}

static void drain(struct copying *copying) {
    for (;;) {
        if (copying->scan < copying->next) {
            char *start = copying->scan;
            copying->scan = copying->next;
            scan_copies(copying, start, copying->next);
        } else if (copying->parts) {
            uintptr_t link = *(any_word *)(void *)copying->parts;
            char *last = moved_to(header_word(copying->parts));
            copying->parts = (char *)(link & low_bits(ADDRESS_BITS));
            scan_copies(copying, object_at(unit_of_object(last), link >> ADDRESS_BITS),
                        last + small_cells_in(header_word(last)) * CELL);
        } else if (copying->staying_count > 0) {
            scan_in_place(copying, copying->staying[--copying->staying_count]);
        } else {
            return;
        }
    }
}

static void scan_if_overflowed(char *object, void *copying) {
    if (!is_old(header_word(object)) || LOAD(side_of(object)) != 0) return;
    scan_in_place(copying, object);
    drain(copying);
}

static void finish(struct copying *copying) {
    drain(copying);
    while (copying->has_overflowed) {
        copying->has_overflowed = false;
        FOR_EACH_UNIT(unit, &copying->mutator->nursery.used) {
            if (!unit->has_unscanned) continue;
            unit->has_unscanned = false;
            nursery_visit_objects(unit, scan_if_overflowed, copying);
        }
    }
}

static void keep_if_young(uintptr_t address, void *context) {
    struct copying *copying = context;
    char *object = nursery_object_around(copying->mutator, address);
    if (object && !is_old(header_word(object))) keep_in_place(copying, object, header_word(object));
}

static void forward_remembered(struct copying *copying) {
    struct mutator *mutator = copying->mutator;
    for (size_t index = 0; index < mutator->remembered_count; index++) {
        if (index + PREFETCH_DISTANCE < mutator->remembered_count)
            __builtin_prefetch((const void *)mutator->remembered[index + PREFETCH_DISTANCE], 1);
        forward_root(mutator->remembered[index], copying);
    }
    mutator->remembered_count = 0;
}

size_t minor_collect(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    struct filling *filling = &mutator->fillings[FOR_SHORT];
    struct copying copying = {mutator->tagging,          filling->next,     filling->end, filling->next,
                              .colour = mutator->colour, .mutator = mutator};
    size_t root_bytes = 0;
    if (mutator->nursery.used.first) {
        nursery_note_cursor(mutator);
        root_bytes += roots_visit_ambiguous(mutator, keep_if_young, &copying);
        root_bytes += roots_visit_precise(mutator, forward_roots, &copying);
        forward_remembered(&copying);
    }
    finalization_promote(mutator, forward_root, &copying);
    finish(&copying);
    filling->next = copying.next;

    size_t promoted = copying.copied_bytes + mutator->tenured_bytes;
    mutator->tenured_bytes = 0;
    nursery_reset(mutator, copying.copied_bytes, root_bytes);
    FETCH_ADD(&heap->pacing.allocated, promoted);
    FETCH_ADD(&heap->promoted_bytes, promoted);
    FETCH_ADD(&heap->minor_count, 1);
    return promoted + root_bytes;
}
