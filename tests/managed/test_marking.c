/* The program acts after each number of slices in turn, so at every point of a major collection. */
#include "managed/fixture.h"

enum { BALLAST, HELD, EPHEMERON, OTHER, NOTHING };

/* Nodes. Marking takes many slices to reach the last of them. */
enum { BALLAST_LENGTH = 60000 };

static void at_every_point(void (*prepare)(void), void (*act)(void), void (*verify)(void)) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        root_list(BALLAST, BALLAST_LENGTH);
        bool has_ended = false;
        for (size_t slices = 0; !has_ended; slices += 1 + slices / 32) {
            collect(PAC_MANAGED_FULL);
            prepare();
            collect(PAC_MANAGED_MINOR);
            uint64_t majors = heap_stats().major_collections;
            for (size_t count = 0; count < slices && !has_ended; count++)
                has_ended = slice_ends_cycle(majors);
            act();
            finish_cycle();
            assert_consistent();
            verify();
            memset(&roots[HELD], 0, (ROOT_COUNT - HELD) * sizeof(void *));
        }
    }
}

static NOINLINE void hang_from_far_end(void) {
    struct node *last = last_of(roots[BALLAST]);
    set(last, &last->right, roots[HELD]);
    roots[HELD] = NULL;
}

static NOINLINE void take_from_far_end(void) {
    struct node *last = last_of(roots[BALLAST]);
    roots[HELD] = get(&last->right);
    set(last, &last->right, NULL);
}

static void prepare_far_list(void) {
    root_list(HELD, 10);
    root_ephemeron(EPHEMERON, HELD, NOTHING);
    root_finalize(HELD);
    while (root_from_finalized(OTHER))
        continue;
    hang_from_far_end();
}

static void verify_held_list(void) {
    assert_true(key_is_alive(EPHEMERON));
    assert_false(root_from_finalized(OTHER));
    assert_list(HELD, 10);
}

TEST(an_object_that_is_moved_from_the_heap_to_a_root_survives) {
    at_every_point(prepare_far_list, take_from_far_end, verify_held_list);
}

static void move_into_new_object(void) {
    take_from_far_end();
    root_new(OTHER, 0, 0);
    root_set_left(OTHER, HELD);
    roots[HELD] = NULL;
}

static void verify_list_in_new_object(void) {
    root_get_left(HELD, OTHER);
    verify_held_list();
}

TEST(an_object_that_is_moved_into_a_new_one_survives) {
    at_every_point(prepare_far_list, move_into_new_object, verify_list_in_new_object);
}

static void prepare_dead_key(void) {
    root_list(HELD, 10);
    root_list(OTHER, 20);
    root_ephemeron(EPHEMERON, HELD, OTHER);
    roots[HELD] = roots[OTHER] = NULL;
}

static void read_key(void) {
    root_from_ephemeron(HELD, OTHER, EPHEMERON);
    roots[OTHER] = NULL;
}

static void verify_key_was_read_or_cleared(void) {
    assert_int_equal(key_is_alive(EPHEMERON), roots[HELD] != NULL);
    if (!root_from_ephemeron(HELD, OTHER, EPHEMERON)) return;
    assert_list(HELD, 10);
    assert_list(OTHER, 20);
}

TEST(a_dying_key_that_is_read_survives_with_its_value) {
    at_every_point(prepare_dead_key, read_key, verify_key_was_read_or_cleared);
}

static NOINLINE void read_only_value(void) {
    uintptr_t value = 0;
    pac_managed_ephemeron_get(self, roots[EPHEMERON], NULL, &value);
    roots[OTHER] = (struct node *)value;
}

static void verify_value_if_read(void) {
    assert_list(OTHER, roots[OTHER] ? 20 : 0);
}

TEST(the_value_of_a_dying_key_survives_if_it_is_read) {
    at_every_point(prepare_dead_key, read_only_value, verify_value_if_read);
}

static void prepare_dead_registered(void) {
    root_list(HELD, 1000);
    root_finalize(HELD);
    roots[HELD] = NULL;
}

static void take_finalized(void) {
    root_from_finalized(HELD);
}

static void verify_finalized_once(void) {
    collect(PAC_MANAGED_FULL);
    if (!roots[HELD]) assert_true(root_from_finalized(HELD));
    assert_false(root_from_finalized(OTHER));
    assert_list(HELD, 1000);
}

TEST(an_object_is_finalized_once_and_whole_whenever_it_is_asked_for) {
    at_every_point(prepare_dead_registered, take_finalized, verify_finalized_once);
}

static void make_each_kind_of_new_object(void) {
    take_from_far_end();
    root_new(OTHER, 11, 2000);
    root_set_left(OTHER, HELD);
    root_new(HELD, 12, 0);
    root_set_left(HELD, OTHER);
    root_pin(HELD, true);
    root_ephemeron(OTHER, BALLAST, HELD);
    roots[HELD] = NULL;
}

static void verify_new_objects(void) {
    assert_true(root_from_ephemeron(OTHER, HELD, OTHER));
    assert_list(HELD, 12);
}

TEST(large_pinned_and_weak_objects_that_are_made_meanwhile_survive) {
    at_every_point(prepare_far_list, make_each_kind_of_new_object, verify_new_objects);
}

static void drop_and_collect_fully(void) {
    take_from_far_end();
    roots[HELD] = NULL;
    collect(PAC_MANAGED_FULL);
    assert_false(key_is_alive(EPHEMERON));
}

static void verify_finalized_list(void) {
    assert_true(root_from_finalized(HELD));
    assert_list(HELD, 10);
}

TEST(a_full_collection_frees_even_what_the_running_one_has_marked) {
    at_every_point(prepare_far_list, drop_and_collect_fully, verify_finalized_list);
}
