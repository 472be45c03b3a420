/* Ephemerons and finalization. */
#include "managed/fixture.h"

enum { KEY, VALUE, EPHEMERON, OTHER, FOUND, NOTHING };

static void make_entry(void) {
    root_new(KEY, 1, 0);
    root_list(VALUE, 10);
    root_ephemeron(EPHEMERON, KEY, VALUE);
}

TEST_IN_BOTH_MODES(an_ephemeron_keeps_its_value_just_as_long_as_its_key_lives) {
    OPEN_HEAP(0);
    for (size_t kind = 0; kind < COUNT_OF(major_kinds); kind++) {
        make_entry();
        roots[VALUE] = NULL;
        collect(major_kinds[kind]);
        size_t before = heap_stats().live_bytes;
        assert_true(root_from_ephemeron(FOUND, VALUE, EPHEMERON));
        assert_int_equal(place_of(FOUND), place_of(KEY));
        assert_list(VALUE, 10);
        roots[KEY] = roots[VALUE] = roots[FOUND] = NULL;
        collect(major_kinds[kind]);
        assert_false(key_is_alive(EPHEMERON));
        assert_int_equal(heap_stats().live_bytes, before - 11 * NODE_BYTES);
    }
}

TEST(a_value_that_refers_to_its_key_does_not_keep_it) {
    OPEN_HEAP(0);
    make_entry();
    root_set_left(VALUE, KEY);
    roots[KEY] = roots[VALUE] = NULL;
    collect(PAC_MANAGED_FULL);
    assert_false(key_is_alive(EPHEMERON));
}

TEST(a_dead_ephemeron_does_not_keep_the_value_of_a_live_key) {
    OPEN_HEAP(0);
    size_t empty = live_bytes();
    make_entry();
    collect(PAC_MANAGED_FULL);
    roots[VALUE] = roots[EPHEMERON] = NULL;
    assert_int_equal(live_bytes(), empty + NODE_BYTES);
}

TEST(a_key_that_is_no_reference_never_dies) {
    OPEN_HEAP(0);
    void *const keys[] = {NULL, (void *)42, &heap, malloc(16)};
    for (size_t index = 0; index < COUNT_OF(keys); index++) {
        roots[KEY] = keys[index];
        root_list(VALUE, 10);
        root_ephemeron(EPHEMERON, KEY, VALUE);
        roots[KEY] = roots[VALUE] = NULL;
        collect(PAC_MANAGED_COMPACT);
        assert_true(root_from_ephemeron(KEY, VALUE, EPHEMERON));
        assert_ptr_equal(roots[KEY], keys[index]);
        assert_list(VALUE, 10);
    }
}

TEST(a_minor_collection_clears_no_ephemeron_and_finalizes_nothing) {
    OPEN_HEAP(0);
    make_entry();
    root_list(OTHER, 5);
    root_finalize(OTHER);
    roots[KEY] = roots[VALUE] = roots[OTHER] = NULL;
    collect(PAC_MANAGED_MINOR);
    assert_false(root_from_finalized(FOUND));
    assert_true(root_from_ephemeron(KEY, VALUE, EPHEMERON));
    assert_list(VALUE, 10);
    collect(PAC_MANAGED_FULL);
    assert_true(root_from_finalized(FOUND));
    assert_list(FOUND, 5);
}

enum { CHAIN_LENGTH = 200000 };
enum order { FORWARDS, BACKWARDS, SCATTERED };

static size_t place_in_table(size_t link, enum order order) {
    if (order == SCATTERED) return link * 77773 % CHAIN_LENGTH;
    return order == FORWARDS ? link : CHAIN_LENGTH - 1 - link;
}

/* Each value is the next ephemeron's key, and only the first key is a root. */
static NOINLINE void make_chain(enum order order) {
    root_new(OTHER, 0, CHAIN_LENGTH);
    root_new(KEY, CHAIN_LENGTH, 0);
    for (size_t link = CHAIN_LENGTH; link-- > 0;) {
        struct node *key = make_node(link, 0);
        void *ephemeron = pac_managed_ephemeron_new(self, (uintptr_t)key, (uintptr_t)roots[KEY]);
        set(roots[OTHER], &roots[OTHER]->more[place_in_table(link, order)], ephemeron);
        roots[KEY] = key;
    }
}

static NOINLINE size_t count_whole_links(enum order order) {
    size_t count = 0;
    for (size_t link = 0; link < CHAIN_LENGTH; link++) {
        uintptr_t value;
        if (pac_managed_ephemeron_get(self, get(&roots[OTHER]->more[place_in_table(link, order)]), NULL, &value))
            count += ((struct node *)value)->number == link + 1;
    }
    return count;
}

TEST(a_long_chain_of_ephemerons_lives_and_dies_as_one_in_any_order) {
    for (enum order order = FORWARDS; order <= SCATTERED; order++) {
        OPEN_HEAP(.flags = major_modes[order]);
        make_chain(order);
        finish_cycle();
        for (size_t kind = 0; kind < COUNT_OF(major_kinds); kind++)
            collect(major_kinds[kind]);
        assert_int_equal(count_whole_links(order), CHAIN_LENGTH);
        roots[KEY] = NULL;
        collect(PAC_MANAGED_FULL);
        assert_int_equal(count_whole_links(order), 0);
    }
}

TEST_IN_BOTH_MODES(a_dead_object_comes_back_whole_once_for_each_registration) {
    OPEN_HEAP(0);
    size_t empty = live_bytes();
    for (size_t index = 0; index < COUNT_OF(sample_widths); index++) {
        root_new(KEY, 11, sample_widths[index]);
        root_list(VALUE, 10);
        root_set_left(KEY, VALUE);
        for (size_t count = 0; count <= index; count++)
            root_finalize(KEY);
        collect(PAC_MANAGED_COMPACT);
        assert_false(root_from_finalized(FOUND));
        roots[KEY] = roots[VALUE] = NULL;
        for (size_t count = 0; count <= index; count++) { /* it also has to last while it waits */
            collect(major_kinds[count % COUNT_OF(major_kinds)]);
            assert_true(root_from_finalized(FOUND));
            assert_list(FOUND, 11);
            roots[FOUND] = NULL;
        }
        assert_int_equal(live_bytes(), empty);
        assert_false(root_from_finalized(FOUND));
    }
}

TEST(ephemerons_are_cleared_before_their_keys_are_revived) {
    OPEN_HEAP(0);
    make_entry();
    root_ephemeron(OTHER, VALUE, NOTHING);
    root_set_left(KEY, VALUE);
    root_finalize(KEY);
    roots[KEY] = roots[VALUE] = NULL;
    collect(PAC_MANAGED_FULL);
    assert_true(root_from_finalized(FOUND));
    assert_false(key_is_alive(EPHEMERON));
    assert_false(key_is_alive(OTHER));
    root_get_left(VALUE, FOUND);
    assert_list(VALUE, 10);
}

TEST_IN_BOTH_MODES(an_ephemeron_that_is_revived_still_has_the_value_of_a_live_key) {
    OPEN_HEAP(0);
    make_entry();
    root_new(OTHER, 1, 0);
    root_set_left(OTHER, EPHEMERON);
    root_finalize(OTHER);
    roots[VALUE] = roots[EPHEMERON] = roots[OTHER] = NULL;
    collect(PAC_MANAGED_COMPACT);
    assert_true(root_from_finalized(FOUND));
    root_get_left(EPHEMERON, FOUND);
    assert_true(root_from_ephemeron(FOUND, VALUE, EPHEMERON));
    assert_list(VALUE, 10);
}

static NOINLINE void register_ring(size_t length) {
    root_list(KEY, length);
    for (struct node *node = roots[KEY]; node; node = get(&node->left))
        assert_int_equal(pac_managed_finalize(self, node), 0);
    struct node *last = last_of(roots[KEY]);
    set(last, &last->left, roots[KEY]);
    roots[KEY] = NULL;
}

TEST(all_of_a_dead_ring_is_finalized_by_one_collection) {
    enum { LENGTH = 100000 };
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        register_ring(LENGTH);
        collect(PAC_MANAGED_FULL);
        size_t sum = 0;
        while (root_from_finalized(FOUND))
            sum += number_at(FOUND);
        assert_int_equal(sum, (size_t)LENGTH * (LENGTH + 1) / 2);
    }
}

TEST(a_finalized_object_can_be_kept_and_registered_again) {
    OPEN_HEAP(0);
    root_list(FOUND, 10);
    for (int round = 0; round < 3; round++) {
        root_finalize(FOUND);
        collect(PAC_MANAGED_FULL);
        assert_false(root_from_finalized(OTHER));
        roots[FOUND] = NULL;
        collect(PAC_MANAGED_FULL);
        assert_true(root_from_finalized(FOUND));
        assert_list(FOUND, 10);
    }
}
