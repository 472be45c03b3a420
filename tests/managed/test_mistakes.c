/* What a runtime's author is told about a mistake. */
#include <stdio.h>

#include "managed/children.h"
#include "managed/company.h"

static size_t chosen_width;

static struct node **last_slot(struct node *node) {
    return chosen_width ? &node->more[chosen_width - 1] : &node->right;
}

static void make_old_parent(void) {
    OPEN_HEAP(0);
    root_new(0, 1, chosen_width);
    collect(PAC_MANAGED_MINOR);
}

static NOINLINE void miss_barrier(void) {
    struct node *young = make_node(2, 0);
    *last_slot(roots[0]) = young;
}

static void miss_barrier_and_allocate(void *unused) {
    (void)unused;
    miss_barrier();
    churn(16 * MIB);
}

TEST_WITH(a_missed_barrier_ends_the_program_with_the_type_and_the_field, "checks=full") {
    for (size_t index = 0; index < COUNT_OF(sample_widths); index++) {
        chosen_width = sample_widths[index];
        make_old_parent();
        char message[200];
        snprintf(message, sizeof message,
                 "pacmalloc: missed write barrier in the \"node\" at %p, offset %zu (it refers to a young object)\n",
                 (void *)roots[0], bytes_between(roots[0], last_slot(roots[0])));
        assert_fatal(miss_barrier_and_allocate, message);
    }
}

TEST(the_checker_finds_a_missed_barrier_in_any_mode) {
    make_old_parent();
    miss_barrier();
    const char *broken = pac_managed_check(self);
    assert_non_null(broken);
    assert_non_null(strstr(broken, "barrier"));
}

TEST(the_checker_finds_a_private_object_that_was_stored_plainly_in_a_shared_one) {
    make_old_parent();
    root_new(1, 2, 0);
    root_publish(0);
    collect(PAC_MANAGED_MINOR);
    roots[0]->left = roots[1];
    assert_non_null(pac_managed_check(self));
}

TEST(the_checker_finds_a_child_that_points_inside_an_object) {
    make_old_parent();
    root_new(1, 2, 10);
    collect(PAC_MANAGED_MINOR);
    roots[0]->left = (struct node *)&roots[1]->right;
    assert_non_null(pac_managed_check(self));
}

static NOINLINE bool is_poisoned(uintptr_t hidden) {
    return is_filled_with(REVEALED(hidden), sizeof(struct node), 0xdb);
}

/* Each of these keeps a pinned neighbour, so that the memory stays the heap's. */
static uintptr_t make_between_pins(void) {
    root_new(0, 1, 0);
    root_new(1, 2, 0);
    root_new(2, 3, 0);
    root_pin(0, true);
    root_pin(2, true);
    return place_of(1);
}

TEST_WITH(what_a_minor_collection_vacates_is_poisoned, "checks=full") {
    OPEN_HEAP(0);
    root_list(0, 1000);
    uintptr_t place = place_of(0);
    collect(PAC_MANAGED_MINOR);
    assert_true(is_poisoned(place));
    place = make_between_pins();
    collect(PAC_MANAGED_MINOR);
    assert_true(is_poisoned(place));
}

static uintptr_t make_old_between_pins(void) {
    uintptr_t place = make_between_pins();
    root_pin(1, true);
    collect(PAC_MANAGED_MINOR);
    root_pin(1, false);
    return place;
}

TEST_WITH(what_a_major_collection_frees_is_poisoned, "checks=full") {
    for (size_t kind = 0; kind < COUNT_OF(major_kinds); kind++) {
        OPEN_HEAP(0);
        uintptr_t place = make_old_between_pins();
        roots[1] = NULL;
        collect(major_kinds[kind]);
        assert_true(is_poisoned(place));
    }
}

TEST_WITH(what_an_old_object_moves_from_is_poisoned, "checks=full") {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    uintptr_t place = make_old_between_pins();
    collect(PAC_MANAGED_FULL);
    assert_int_not_equal(place_of(1), place);
    assert_true(is_poisoned(place));
}

static void free_object(void *unused) {
    (void)unused;
    free(roots[0]);
}

static void reallocate_object(void *unused) {
    (void)unused;
    roots[0] = realloc(roots[0], 100);
}

TEST_WITH(free_and_realloc_refuse_an_object, "", "checks=full", "gc=quarantine") {
    OPEN_HEAP(0);
    for (size_t index = 0; index < 2 * COUNT_OF(sample_widths); index++) {
        root_new(0, 1, sample_widths[index / 2]);
        if (index % 2) collect(PAC_MANAGED_MINOR);
        assert_fatal(free_object, "invalid pointer");
        assert_fatal(reallocate_object, "invalid pointer");
    }
}

static void add_roots_unasked(void *unused) {
    (void)unused;
    report_roots(self, roots);
}

static void *allocate_one(void *unused) {
    make_node(0, 0);
    return unused;
}

static void allocate_while_blocked(void *unused) {
    pac_managed_call_blocking(self, allocate_one, unused);
}

static void stand_by(void) {
    yield_to_test();
}

static void destroy_in_company(void *unused) {
    (void)unused;
    start_companion(stand_by);
    close_heap();
}

TEST(a_call_out_of_turn_ends_the_program) {
    OPEN_HEAP(0);
    root_new(0, 1, 0);
    assert_fatal(add_roots_unasked, "only for the callback");
    assert_fatal(allocate_while_blocked, "inside pac_managed_call_blocking");
    assert_fatal(destroy_in_company, "another thread is still attached");
}

TEST(a_second_attachment_and_an_unknown_kind_of_collection_are_refused) {
    OPEN_HEAP(0);
    assert_null(pac_managed_attach(heap));
    assert_int_equal(errno, EEXIST);
    assert_int_equal(pac_managed_collect(self, (enum pac_managed_collection)(PAC_MANAGED_REORDER + 1)), EINVAL);
    assert_consistent();
}
