#include "roots.h"

#include <string.h>

#include "blocks.h"
#include "gc/mark/markers.h"
#include "gc/mark/range_set.h"
#include "gc/roots/roots.h"
#include "libgc.h"
#include "os/static_data.h"
#include "procedures.h"
#include "threads.h"

static struct scratch added;      /* ranges, in no order */
static struct scratch exclusions; /* a range set */
static GC_has_static_roots_func has_static_roots;

/* What has been gathered for one collection. */
static struct {
    struct scratch ranges;
    struct scratch words; /* copies of what was pushed eagerly */
    bool is_whole;
    bool is_in_stop;
    bool is_pushing;
    bool is_marking;
} gathered;

static struct scratch outside_heap; /* a range set */

static void push_nothing(void) {
}

/* ECL assigns to it. A program's function calls the one that it has replaced. */
GC_API GC_push_other_roots_proc GC_push_other_roots;
GC_push_other_roots_proc GC_push_other_roots = push_nothing;

void GC_set_push_other_roots(GC_push_other_roots_proc push) {
    GC_push_other_roots = push;
}

GC_push_other_roots_proc GC_get_push_other_roots(void) {
    return GC_push_other_roots;
}

void GC_register_has_static_roots_callback(GC_has_static_roots_func filter) {
    has_static_roots = filter;
}

static struct range between(const void *start, const void *end) {
    return (struct range){(uintptr_t)start, (uintptr_t)end};
}

/* A program may add the same range again and again. */
void GC_add_roots(void *start, void *end) {
    struct range range = between(start, end);
    libgc_enter();
    bool is_known = false;
    size_t count = SCRATCH_COUNT(struct range, &added);
    if (count > 0) is_known = memcmp(SCRATCH_FIRST(struct range, &added) + count - 1, &range, sizeof range) == 0;
    if (!is_known && !range_set_add(&added, range)) libgc_fail(__func__, "there is no memory");
    libgc_leave();
}

void GC_remove_roots(void *start, void *end) {
    libgc_enter();
    struct range *kept = SCRATCH_FIRST(struct range, &added);
    FOR_EACH (const struct range, range, &added) {
        if (range->start < (uintptr_t)start || range->end > (uintptr_t)end) *kept++ = *range;
    }
    added.length = bytes_between(added.bytes, kept);
    libgc_leave();
}

void GC_clear_roots(void) {
    libgc_enter();
    added.length = 0;
    libgc_leave();
}

void GC_exclude_static_roots(void *start, void *end) {
    libgc_enter();
    if (!range_set_add(&exclusions, between(start, end))) libgc_fail(__func__, "there is no memory");
    libgc_leave();
}

void GC_clear_exclusion_table(void) {
    libgc_enter();
    exclusions.length = 0;
    libgc_leave();
}

static void gather(struct range range) {
    gathered.is_whole &= range_set_add(&gathered.ranges, range);
}

static void gather_unless_excluded(struct range range) {
    while (range_size(range) > 0)
        gather(range_set_take_gap(&exclusions, &range));
}

static void gather_segment(const char *object, struct range segment) {
    if (!has_static_roots || has_static_roots(object, (void *)segment.start, range_size(segment)))
        gather_unless_excluded(segment);
}

void roots_note_static_data(void) {
    gathered.ranges.length = gathered.words.length = 0;
    gathered.is_whole = true;
    range_set_sort(&exclusions);
    if (!GC_no_dls) os_visit_static_data(gather_segment);
    FOR_EACH (const struct range, range, &added)
        gather_unless_excluded(*range);
}

void roots_ask_program(void) {
    gathered.is_in_stop = gathered.is_pushing = true;
    if (GC_push_other_roots) GC_push_other_roots();
    gathered.is_pushing = false;
}

static void gather_copy(struct range words) {
    void *copy = scratch_append(&gathered.words, range_size(words));
    if (copy) memcpy(copy, (void *)words.start, range_size(words));
    gathered.is_whole &= copy != NULL;
}

bool roots_ask_procedures(void) {
    return procedures_call_ahead(&gathered.ranges, gather_copy);
}

void roots_end_pause(void) {
    procedures_end_pause();
    if (!gathered.is_in_stop) roots_ask_program();
    gathered.is_in_stop = gathered.is_marking = false;
}

/* A mark procedure may push too. */
void GC_push_all(void *start, void *end) {
    gathered.is_pushing ? gather(between(start, end)) : GC_push_all_eager(start, end);
}

void GC_push_conditional(void *start, void *end, int pushes_clean_pages) {
    (void)pushes_clean_pages;
    GC_push_all(start, end);
}

void GC_push_all_eager(void *start, void *end) {
    struct range words = {round_up((uintptr_t)start, sizeof(any_word)), round_down((uintptr_t)end, sizeof(any_word))};
    if (procedures_push(words)) return;
    if (!gathered.is_pushing) {
        if (!gathered.is_marking) libgc_fail("GC_push_all", "no collection is asking for roots");
        mark_from_copy(words);
    } else if (range_size(words) > 0) {
        gather_copy(words);
    }
}

/* The object is scanned too, which libgc leaves to the program. Between collections there is nothing to do: no sweep
 * looks at marks, and each object that has not been judged dead counts as marked. */
void GC_set_mark_bit(const void *object) {
    if (gathered.is_in_stop) GC_push_all_eager((void *)&object, (void *)(&object + 1));
}

/* There are no marks before a snapshot, so an object that a procedure asks about then is given one. */
int GC_is_marked(const void *object) {
    if (procedures_are_being_called_ahead()) GC_set_mark_bit(object);
    const block_state *state = block_of_object(object).state;
    return state && !gathered.is_pushing && (!gathered.is_marking || *state & MARKED);
}

/* The heap is left out of the roots that the collector finds, so what is pushed of it is marked from here. */
const struct scratch *roots_list(const struct world *world) {
    gathered.is_marking = true;
    outside_heap.length = 0;
    threads_visit_stacks(world, gather);
    FOR_EACH (const struct range, range, &gathered.ranges) {
        struct range in_heap = range_set_first_in(roots_heap(), *range);
        bool is_in_heap = in_heap.start == range->start && in_heap.end == range->end;
        if (is_in_heap) mark_from(*range);
        if (!is_in_heap) gathered.is_whole &= range_set_add(&outside_heap, *range);
    }
    mark_from(range_of(gathered.words.bytes, gathered.words.length));
    range_set_sort(&outside_heap);
    return gathered.is_whole ? &outside_heap : NULL;
}
