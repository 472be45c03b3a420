/* A managed heap is damaged in each way that its checker looks for. */
#include "managed/mark/ephemeron_table.h"
#include "managed/mark/grey.h"
#include "managed/space/filling.h"

/* After the heap's own headers, whose parameters its globals would shadow. */
#include "managed/children.h"
#include "managed/company.h"

enum { OLD, WIDE, LARGE, HUGE, EPHEMERON, FRESH };

static struct mutator *mutator;

static void assert_broken(const char *rule) {
    const char *broken = pac_managed_check(self);
    if (!broken || !strstr(broken, rule)) fail_msg("expected \"%s\", got \"%s\"", rule, broken ? broken : "nothing");
}

static void assert_change_is_seen(void *place, const void *value, size_t size, const char *rule) {
    char saved[2 * sizeof(void *)];
    assert_consistent();
    memcpy(saved, place, size);
    memcpy(place, value, size);
    assert_broken(rule);
    memcpy(place, saved, size);
}

/* The comma drops any _Atomic from the type. */
#define ASSERT_SEEN(lvalue, value, rule) \
    assert_change_is_seen((void *)&(lvalue), &(__typeof__((void)0, (lvalue))){value}, sizeof(__typeof__(lvalue)), rule)

static char *object_in(size_t root) {
    return (char *)roots[root];
}

static struct managed_unit *unit_in(size_t root) {
    return unit_of_object(object_in(root));
}

static void assert_header_flip_is_seen(size_t root, uintptr_t bits, const char *rule) {
    ASSERT_SEEN(*header_slot(object_in(root)), header_word(object_in(root)) ^ bits, rule);
}

static void fill_heap(void) {
    OPEN_HEAP(0);
    mutator = CONTAINER_OF(self, struct mutator, inline_part);
    root_list(OLD, 5000);
    root_new(WIDE, 0, 20);
    root_new(LARGE, 0, 2000);
    root_new(HUGE, 0, 20000);
    root_ephemeron(EPHEMERON, OLD, WIDE);
    collect(PAC_MANAGED_MINOR);
    root_new(FRESH, 0, 20);
}

TEST(damage_to_a_header_is_seen) {
    fill_heap();
    const size_t victims[] = {WIDE, LARGE, FRESH};
    for (size_t index = 0; index < COUNT_OF(victims); index++) {
        size_t root = victims[index];
        uintptr_t header = header_word(object_in(root));
        assert_header_flip_is_seen(root, header & PAC_MANAGED_TYPE_BITS_, "names no type");
        assert_header_flip_is_seen(root, 1000 << TYPE_SHIFT, "names no type");
        assert_header_flip_is_seen(root, (cells_in(header) ^ 1) << CELLS_SHIFT, "shorter than its type");
    }
    assert_header_flip_is_seen(WIDE, LARGE_OBJECT, "has a wrong size");
    assert_header_flip_is_seen(WIDE, 1 << CELLS_SHIFT, "disagrees with an object's size");
    assert_header_flip_is_seen(HUGE, bit(20) << CELLS_SHIFT, "overruns its units");
    assert_header_flip_is_seen(WIDE, PRIVATE, "an object that is not old");
    assert_header_flip_is_seen(WIDE, PRIVATE ^ MOVED, "not condemned");
    assert_header_flip_is_seen(FRESH, PRIVATE, "in a nursery disagrees with the side table");
    assert_header_flip_is_seen(FRESH, MOVED, "in a nursery disagrees with the side table");
    assert_header_flip_is_seen(FRESH, 16 << CELLS_SHIFT, "overruns its piece");
}

TEST(damage_to_a_side_table_is_seen) {
    fill_heap();
    _Atomic uint8_t *side = side_of(object_in(WIDE));
    ASSERT_SEEN(side[0], START | other_colour(heap->black), "colour that does not fit");
    ASSERT_SEEN(side[0], START | IS_GREY | heap->black, "colour that does not fit");
    ASSERT_SEEN(side[0], START | STAYS | heap->black, "colour that does not fit");
    ASSERT_SEEN(side[2], 0, "disagrees with an object's size");
    ASSERT_SEEN(side[2], START | heap->black, "disagrees with an object's size");
    ASSERT_SEEN(side_of(mutator->fillings[FOR_LONG].next)[1], heap->black, "a cell that is in no object");
    ASSERT_SEEN(unit_in(HUGE)->sides[UNIT_CELLS - 1], 0, "a tail and no object");
}

TEST(damage_to_a_unit_is_seen) {
    fill_heap();
    struct unit *tail = unit_at((char *)unit_in(HUGE) + UNIT_SIZE);
    ASSERT_SEEN(tail->managed_head, unit_in(FRESH), "the address map disagrees");
    ASSERT_SEEN(tail->managed_heap, NULL, "the address map disagrees");
    ASSERT_SEEN(unit_in(OLD)->piece_count, 1, "young objects outside a nursery");
    ASSERT_SEEN(unit_in(OLD)->has_overflowed, true, "a unit has grey objects");
    ASSERT_SEEN(heap->space.full.first->previous, &unit_in(FRESH)->node, "list of managed units is broken");
    ASSERT_SEEN(heap->space.held, heap->space.held + UNIT_SIZE, "unit is lost");
    ASSERT_SEEN(heap->space.empty_count, heap->space.empty_count + 1, "miscounts its empty units");
}

static void assert_misfiling_is_seen(struct list *list, const char *rule) {
    struct managed_unit *unit = take_first_unit(&heap->space.full);
    list_append(list, &unit->node);
    assert_broken(rule);
    list_remove(list, &unit->node);
    assert_broken("unit is lost");
    list_append(&heap->space.full, &unit->node);
}

TEST(a_unit_on_the_wrong_list_is_seen) {
    fill_heap();
    assert_misfiling_is_seen(&heap->space.empty, "counts as empty has an object");
    assert_misfiling_is_seen(&heap->space.unswept, "unswept outside a sweep");
    assert_misfiling_is_seen(&mutator->nursery.waiting, "a nursery has another's unit");
    assert_consistent();
}

TEST(damage_to_a_thread_is_seen) {
    fill_heap();
    ASSERT_SEEN(mutator->nursery.unit_count, mutator->nursery.unit_count + 1, "nursery miscounts its units");
    ASSERT_SEEN(unit_in(FRESH)->pieces[0].start, UNIT_CELLS, "pieces are out of order");
    ASSERT_SEEN(mutator->nursery.piece_end, self->cursor_ - CELL, "cursor has passed its limit");
    ASSERT_SEEN(mutator->greys.count, 1, "a thread has grey objects");
    ASSERT_SEEN(mutator->fillings[FOR_SHORT].next, mutator->fillings[FOR_SHORT].next - CELL,
                "being filled has an object");
    root_set_left(WIDE, FRESH);
    ASSERT_SEEN(mutator->remembered[0], (slot *)&mutator, "remembered slot is in no old object");
    ASSERT_SEEN(mutator->remembered_count, 0, "is not remembered");
}

TEST(damage_to_the_collector_is_seen) {
    fill_heap();
    ASSERT_SEEN(heap->marker.greys.count, 1, "the marker has grey objects");
    ASSERT_SEEN(heap->marker.large_objects, object_in(LARGE), "the marker has grey objects");
    ASSERT_SEEN(heap->overflowed, unit_in(OLD), "the marker has grey objects");
    ASSERT_SEEN(heap->ephemerons.waiting_count, 1, "an ephemeron is waiting");
    ASSERT_SEEN(((struct ephemeron *)roots[EPHEMERON])->link, END_OF_BUCKET, "an ephemeron is waiting");
}

TEST(a_reference_to_no_object_is_seen) {
    fill_heap();
    struct node *const strays[] = {(struct node *)(object_in(WIDE) + CELL), (struct node *)(object_in(FRESH) + CELL),
                                   (struct node *)object_at(unit_in(FRESH), UNIT_CELLS - 1)};
    for (size_t index = 0; index < COUNT_OF(strays); index++) {
        ASSERT_SEEN(roots[FRESH + 1], strays[index], "a root refers to no live object");
        ASSERT_SEEN(roots[OLD]->right, strays[index], "a child refers to no live object");
        ASSERT_SEEN(roots[FRESH]->more[19], strays[index], "a child refers to no live object");
        ASSERT_SEEN(roots[HUGE]->more[19999], strays[index], "a child refers to no live object");
    }
    root_publish(OLD);
    ASSERT_SEEN(roots[OLD]->right, roots[WIDE], "refers to one that is not shared");
}

TEST(a_reference_to_another_heap_is_seen) {
    fill_heap();
    struct pac_managed_thread *other = pac_managed_attach(pac_managed_create(NULL, 0));
    ASSERT_SEEN(roots[OLD]->right, pac_managed_new(other, node_type, 0), "a child refers to no live object");
    ASSERT_SEEN(roots[OLD]->right, pac_managed_new(other, node_type, 100000), "a child refers to no live object");
}

static struct node *passed_by_global;

static void pass_young_object(void) {
    passed_by_global = roots[0] = make_node(0, 0);
    yield_to_test();
}

TEST(a_reference_to_a_young_object_of_another_thread_is_seen) {
    fill_heap();
    start_companion(pass_young_object);
    ASSERT_SEEN(roots[FRESH]->left, passed_by_global, "a child refers to no live object of its thread");
    ASSERT_SEEN(roots[FRESH + 1], passed_by_global, "a root refers to no live object of its thread");
    join_companion();
}

static void collect_with_bad_header(void *unused) {
    (void)unused;
    *header_slot(object_in(OLD)) = PRIVATE;
    churn(4 * MIB);
}

static void collect_with_bad_root(void *unused) {
    (void)unused;
    roots[FRESH] = (struct node *)(object_in(WIDE) + CELL);
    churn(4 * MIB);
}

TEST_WITH(full_checks_end_the_program_at_the_next_collection, "checks=full") {
    fill_heap();
    assert_fatal(collect_with_bad_header, "corrupt managed heap (an object's header names no type)");
    assert_fatal(collect_with_bad_root, "bad root at 0x");
}
