#include "managed/young/minor.h"

#include "managed/mark/finalization.h"
#include "managed/space/filling.h"
#include "managed/space/roots.h"
#include "managed/young/aging.h"

/* Survivors in place that can wait on a stack. Any more are found by a walk through their units. */
#define STAYING_MAX 512

/* Remembered slots from the one whose target is prefetched to the one that is forwarded. */
#define PREFETCH_DISTANCE 8

/* Bytes of copies, likewise. */
#define SCAN_LOOKAHEAD 384

/* The copies [scan, next) of the open hole are yet to be scanned. To-space is a series of holes, so the unscanned part
 * of each hole that has been left waits on a list, which runs through the dead originals: the first word of a part's
 * last original holds the next such original, and above that the part's first cell.
 *
 * A survivor in place has an old header at once, and is entered in the side table when it is scanned. */
struct copying {
    struct open_hole {
        struct tagging tagging;
        char *next;
        char *end;
        char *last_original;
        uint8_t colour;
        struct copying *copying;
    } hole; /* all that the inner loop needs, which keeps a copy in registers */
    char *scan;
    struct mutator *mutator;
    struct aging *aging; /* null unless what is being copied may stay young */
    char *parts;
    size_t copied_bytes;
    bool is_out_of_room;
    bool has_overflowed;
    size_t staying_count;
    char *staying[STAYING_MAX];
    size_t held_count;
    struct held {
        char *object;
        uintptr_t own_pin;
    } held[AGED_IN_PLACE_MAX]; /* what ambiguous roots point into, PINNED until the remembered set is done */
};

static void queue_part(struct copying *copying, const char *start, char *last_original) {
    uintptr_t cell = cell_at(unit_of_object(start), start);
    *(any_word *)(void *)last_original = (uintptr_t)copying->parts | cell << ADDRESS_BITS;
    copying->parts = last_original;
}

static char *keep_in_place(struct copying *copying, char *object, uintptr_t header) {
    PUT(header_slot(object), header | PRIVATE);
    if (copying->aging) aging_note_in_place(copying->aging, object);
    if (copying->staying_count < STAYING_MAX) {
        copying->staying[copying->staying_count++] = object;
    } else {
        copying->has_overflowed = unit_of_object(object)->has_unscanned = true;
    }
    return object;
}

ALWAYS_INLINE char *copy_to_open_hole(struct open_hole *hole, char *object, uintptr_t header) {
    char *copy = hole->next;
    hole->next = copy + small_cells_in(header) * CELL;
    hole->last_original = object;
    move_object(copy, object, header | PRIVATE, hole->colour);
    return copy;
}

static void enter_filling(struct copying *copying) {
    const struct filling *filling = &copying->mutator->fillings[FOR_SHORT];
    copying->scan = copying->hole.next = filling->next;
    copying->hole.end = filling->end;
}

static bool open_next_hole(struct copying *copying, size_t cells) {
    if (copying->scan < copying->hole.next) queue_part(copying, copying->scan, copying->hole.last_original);
    bool has_room = filling_advance(copying->mutator, FOR_SHORT, cells);
    enter_filling(copying);
    return has_room;
}

static NOINLINE char *promote_slowly(struct copying *copying, char *object, uintptr_t header) {
    size_t cells = small_cells_in(header);
    if (header & PINNED || copying->is_out_of_room) return keep_in_place(copying, object, header);
    if (cells <= SHORT_CELLS_MAX) {
        if (open_next_hole(copying, cells)) return copy_to_open_hole(&copying->hole, object, header);
    } else {
        char *copy = filling_take(copying->mutator, cells);
        if (copy) {
            move_object(copy, object, header | PRIVATE, copying->hole.colour);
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
    struct open_hole *hole = context;
    uintptr_t word = LOAD_ACQUIRE(place);
    char *object = referent_unless_old(&hole->tagging, word);
    if (!object) return;
    uintptr_t header = header_word(object);
    if (is_old(header)) return;
    char *copy = NULL;
    if (LIKELY(!(header & (MOVED | PINNED)) && small_cells_in(header) * CELL <= bytes_between(hole->next, hole->end))) {
        copy = copy_to_open_hole(hole, object, header);
    } else if (has_moved(header)) {
        copy = moved_to(header);
    } else {
        hole->copying->hole = *hole;
        copy = promote_slowly(hole->copying, object, header);
        *hole = hole->copying->hole;
    }
    PUT_RELEASE(place, word + ((uintptr_t)copy - (uintptr_t)object));
}

static void forward_root(slot *place, void *copying) {
    forward(place, &((struct copying *)copying)->hole);
}

static void forward_roots(struct range words, void *context) {
    struct copying *copying = context;
    struct open_hole hole = copying->hole;
    FOR_EACH_SLOT_IN (place, words)
        forward(place, &hole);
    copying->hole = hole;
}

/* A large nursery has left the cache. Whatever two words lie some way ahead are likely to be children. */
ALWAYS_INLINE void prefetch_children_ahead(const char *scan, const char *end, uintptr_t address_mask) {
    const any_word *words = (const any_word *)(const void *)(scan + SCAN_LOOKAHEAD);
    if ((const char *)(words + 2) >= end) return;
    __builtin_prefetch((char *)(words[0] & address_mask) - HEADER_SIZE, 1);
    __builtin_prefetch((char *)(words[1] & address_mask) - HEADER_SIZE, 1);
}

static void scan_copies(struct copying *copying, char *start, const char *end) {
    struct open_hole hole = copying->hole;
    copying->copied_bytes += bytes_between(start, end);
    while (start < end) {
        uintptr_t header = header_word(start);
        prefetch_children_ahead(start, end, hole.tagging.address_mask);
        visit_slots(start, header, forward, &hole);
        start += small_cells_in(header) * CELL;
    }
    copying->hole = hole;
}

static void scan_in_place(struct copying *copying, char *object) {
    uintptr_t header = header_word(object);
    copying->mutator->tenured_bytes += nursery_note_resident(object, header, copying->hole.colour) * CELL;
    visit_slots(object, header, forward_root, copying);
}

static void drain(struct copying *copying) {
    for (;;) {
        if (copying->scan < copying->hole.next) {
            char *start = copying->scan;
            copying->scan = copying->hole.next;
            scan_copies(copying, start, copying->hole.next);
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
        FOR_EACH_UNIT (unit, &copying->mutator->nursery.used) {
            if (!unit->has_unscanned) continue;
            unit->has_unscanned = false;
            nursery_visit_objects(unit, scan_if_overflowed, copying);
        }
    }
}

/* The object is not yet made old, or there would be no telling whether the old generation refers to it. If there are
 * too many, the rest are, and what they reach is promoted. */
static void hold_if_young(uintptr_t address, void *context) {
    struct copying *copying = context;
    char *object = nursery_object_around(copying->mutator, address);
    if (!object || is_old(header_word(object))) return;
    uintptr_t header = header_word(object);
    for (size_t index = 0; header & PINNED && index < copying->held_count; index++) {
        if (copying->held[index].object == object) return;
    }
    if (copying->held_count < COUNT_OF(copying->held)) {
        copying->held[copying->held_count++] = (struct held){object, header & PINNED};
        PUT(header_slot(object), header | PINNED);
    } else {
        keep_in_place(copying, object, header);
    }
}

static void keep_held(struct copying *copying) {
    for (const struct held *held = copying->held; held < copying->held + copying->held_count; held++) {
        uintptr_t header = (header_word(held->object) & ~(uintptr_t)PINNED) | held->own_pin;
        PUT(header_slot(held->object), header);
        if (!is_old(header)) keep_in_place(copying, held->object, header);
    }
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

/* Returns the bytes that have survived so far. */
static size_t finish_and_leave_filling(struct copying *copying) {
    finish(copying);
    copying->mutator->fillings[FOR_SHORT].next = copying->hole.next;
    return copying->copied_bytes + copying->mutator->tenured_bytes;
}

size_t minor_collect(struct mutator *mutator, enum survivors fate) {
    struct pac_managed_heap *heap = mutator->heap;
    struct copying copying = {{mutator->tagging, .colour = mutator->colour, .copying = &copying}, .mutator = mutator};
    bool has_young = mutator->nursery.used.first;
    enter_filling(&copying);
    nursery_note_cursor(mutator);
    size_t root_bytes = has_young ? roots_visit_ambiguous(mutator, hold_if_young, &copying) : 0;
    nursery_end_search(mutator);
    forward_remembered(&copying);
    finalization_promote(mutator, forward_root, &copying);
    size_t promoted = finish_and_leave_filling(&copying);

    struct aging aging;
    if (fate == MAY_STAY_YOUNG && aging_is_worth_trying(mutator)) {
        aging_begin(mutator, copying.aging = &aging);
        enter_filling(&copying);
    }
    keep_held(&copying);
    if (has_young) root_bytes += roots_visit_precise(mutator, forward_roots, &copying);
    size_t survived = finish_and_leave_filling(&copying);
    bool stay_young = copying.aging && aging_end(mutator, &aging, survived - promoted);
    if (!stay_young) promoted = survived;

    mutator->tenured_bytes = 0;
    mutator->unthrottled_bytes = promoted;
    nursery_empty(mutator);
    if (stay_young) aging_make_young(mutator, &aging);
    nursery_resize(mutator, copying.copied_bytes, root_bytes);
    FETCH_ADD(&heap->pacing.allocated, promoted);
    FETCH_ADD(&heap->promoted_bytes, promoted);
    FETCH_ADD(&heap->minor_count, 1);
    return survived + root_bytes;
}
