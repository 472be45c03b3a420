/* The program acts after each number of slices in turn, so at every point of a major collection. */
#include "managed/company.h"

enum { BALLAST, HELD, EPHEMERON, OTHER, CROWD, NOTHING };

/* Nodes. Marking takes many slices to reach the last of them. */
enum { BALLAST_LENGTH = 60000 };

/* A lone thread goes through all of a handshake within one slice. A *laggard* draws that out: it waits without
 * blocking, so that nobody can answer for it, and polls only just before each slice. */
static bool has_laggard, is_lagging;
static void (*errand)(void);

static void poll_once(void) {
    pac_managed_poll(self);
}

static void lag_when_told(void) {
    for (yield_to_test(); has_laggard; yield_to_test()) {
        while (is_lagging) {
            errand();
            wipe_stack();
            sem_post(&test_turn);
            wait_on(&companion_turn);
        }
    }
}

static void have_laggard(void (*run)(void)) {
    if (!has_laggard) return;
    is_lagging = true;
    errand = run;
    sem_post(&companion_turn);
    wait_on(&test_turn);
}

static void let_laggard_block(void) {
    if (!is_lagging) return;
    is_lagging = false;
    yield_to_companion();
}

struct scene {
    void (*prepare)(void), (*act)(void), (*verify)(void);
};

/* While a collector thread is at work a slice does nothing, so then any number of them may go by. */
static void play_at_every_point(struct scene scene, unsigned flags) {
    root_list(BALLAST, BALLAST_LENGTH);
    bool has_ended = false;
    for (size_t slices = 0; !has_ended; slices += 1 + (flags & PAC_MANAGED_COLLECTOR_THREAD ? slices : 0)) {
        collect(PAC_MANAGED_FULL);
        scene.prepare();
        collect(PAC_MANAGED_MINOR);
        uint64_t majors = heap_stats().major_collections;
        for (size_t count = 0; count < slices && !has_ended; count++) {
            have_laggard(poll_once);
            has_ended = slice_ends_cycle(majors);
        }
        scene.act();
        let_laggard_block();
        finish_cycle();
        assert_consistent();
        scene.verify();
        memset(&roots[HELD], 0, (ROOT_COUNT - HELD) * sizeof(void *));
    }
}

static void play_beside_laggard(struct scene scene) {
    OPEN_HEAP(0);
    has_laggard = true;
    start_companion(lag_when_told);
    play_at_every_point(scene, 0);
    has_laggard = false;
    join_companion();
}

static void at_every_point(void (*prepare)(void), void (*act)(void), void (*verify)(void)) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        play_at_every_point((struct scene){prepare, act, verify}, major_modes[mode]);
    }
    play_beside_laggard((struct scene){prepare, act, verify});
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
    let_laggard_block();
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

static void prepare_waiting_object(void) {
    prepare_dead_registered();
    collect(PAC_MANAGED_FULL);
}

TEST(an_object_that_has_waited_since_an_earlier_collection_is_whole_whenever_it_is_asked_for) {
    at_every_point(prepare_waiting_object, take_finalized, verify_finalized_once);
}

/* It takes several slices to clear so many. */
enum { CROWD_SIZE = 5000 };

static NOINLINE void prepare_crowd_for_dead_key(void) {
    root_list(HELD, 10);
    root_new(CROWD, 0, CROWD_SIZE);
    for (size_t index = 0; index < CROWD_SIZE; index++) {
        root_ephemeron(EPHEMERON, HELD, HELD);
        set(roots[CROWD], &roots[CROWD]->more[index], roots[EPHEMERON]);
    }
    roots[HELD] = NULL;
}

static NOINLINE void read_crowd(void) {
    size_t alive = 0;
    for (size_t index = 0; index < CROWD_SIZE; index++) {
        roots[EPHEMERON] = get(&roots[CROWD]->more[index]);
        alive += root_from_ephemeron(HELD, OTHER, EPHEMERON);
    }
    assert_int_equal(alive, roots[HELD] ? CROWD_SIZE : 0);
    assert_list(HELD, roots[HELD] ? 10 : 0);
}

TEST(all_ephemerons_of_a_key_are_cleared_at_one_moment) {
    at_every_point(prepare_crowd_for_dead_key, read_crowd, read_crowd);
}

static void publish_crowd(void) {
    root_publish(CROWD);
}

static void verify_published_crowd(void) {
    read_crowd();
    root_publish(NOTHING);
}

TEST(ephemerons_can_be_published_while_their_key_is_dying) {
    at_every_point(prepare_crowd_for_dead_key, publish_crowd, verify_published_crowd);
}

static void make_list(void) {
    root_list(HELD, 10);
}

static void prepare_list_of_laggard(void) {
    root_publish(NOTHING);
    have_laggard(make_list);
    let_laggard_block();
}

static void give_list_away(void) {
    root_from_shared(OTHER);
    root_set_left(OTHER, HELD);
    roots[HELD] = roots[OTHER] = NULL;
}

static void offer_new_object(void) {
    root_new(OTHER, 11, 0);
    root_publish(OTHER);
    have_laggard(give_list_away);
}

static void verify_gift(void) {
    assert_list(OTHER, 11);
}

TEST(what_a_thread_that_is_behind_stores_in_a_new_object_of_one_that_is_ahead_survives) {
    play_beside_laggard((struct scene){prepare_list_of_laggard, offer_new_object, verify_gift});
}

static NOINLINE uintptr_t pin_last(size_t root) {
    struct node *last = last_of(roots[root]);
    pac_managed_pin(self, last, true);
    return ~(uintptr_t)last;
}

static NOINLINE uintptr_t hidden_last(size_t root) {
    return ~(uintptr_t)last_of(roots[root]);
}

TEST(an_object_that_c_code_unpins_during_incremental_copying_stays_under_its_local) {
    OPEN_HEAP(.flags = PAC_MANAGED_INCREMENTAL_COPYING);
    root_list(0, 400000);
    collect(PAC_MANAGED_COMPACT);
    thin_list(0, 2);
    volatile uintptr_t hidden = pin_last(0);
    collect(PAC_MANAGED_FULL);
    collect(PAC_MANAGED_SLICE);
    struct node *volatile local = (struct node *)~hidden;
    pac_managed_pin(self, local, false);
    finish_cycle();
    assert_int_equal(hidden_last(0), ~(uintptr_t)local);
}
