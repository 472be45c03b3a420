/* Structures on which recursion would overflow, or a quadratic algorithm would never finish. */
#include "managed/fixture.h"

/* Runs every kind of collection while the structure in root 0 is private, and again once one store has published it. */
static void check_shape(size_t bytes, void (*verify)(size_t count), size_t count) {
    assert_int_equal(pac_managed_collect(self, PAC_MANAGED_MINOR), 0);
    for (size_t kind = 0; kind < COUNT_OF(major_kinds); kind++) {
        assert_int_equal(pac_managed_collect(self, major_kinds[kind]), 0);
        assert_in_range(heap_stats().live_bytes, bytes, bytes + 8 * KIB);
        verify(count);
    }
    root_publish(0);
    verify(count);
    collect(PAC_MANAGED_FULL);
    assert_in_range(heap_stats().live_bytes, bytes, bytes + 8 * KIB);
}

static void verify_list(size_t length) {
    assert_list(0, length);
}

TEST(a_list_of_ten_million_nodes_goes_through_everything) {
    enum { LENGTH = 10000000 };
    OPEN_HEAP(0);
    root_list(0, LENGTH);
    check_shape((size_t)LENGTH * NODE_BYTES, verify_list, LENGTH);
}

static size_t spine_slot;

static struct node **slot_of(struct node *node, size_t index) {
    struct node **slots[] = {&node->left, &node->right, &node->more[0]};
    return slots[index % COUNT_OF(slots)];
}

/* The spine goes through one of three children, and the others are leaves. */
static void make_comb(size_t depth) {
    for (size_t number = 1; number <= depth; number++) {
        struct node *leaves[] = {make_node(number, 0), make_node(~number, 0)};
        struct node *node = make_node(number, 2);
        *slot_of(node, spine_slot) = roots[0];
        *slot_of(node, spine_slot + 1) = leaves[0];
        *slot_of(node, spine_slot + 2) = leaves[1];
        roots[0] = node;
    }
}

static void verify_comb(size_t depth) {
    struct node *node = roots[0];
    for (; node && get(slot_of(node, spine_slot + 1))->number == depth; node = get(slot_of(node, spine_slot))) {
        if (get(slot_of(node, spine_slot + 2))->number != ~depth--) break;
    }
    assert_null(node);
    assert_int_equal(depth, 0);
}

TEST(a_deep_tree_goes_through_everything_whichever_way_it_leans) {
    enum { DEPTH = 300000 };
    for (spine_slot = 0; spine_slot < 3; spine_slot++) {
        OPEN_HEAP(.flags = major_modes[spine_slot]);
        make_comb(DEPTH);
        check_shape(DEPTH * (3 * NODE_BYTES + 16), verify_comb, DEPTH);
    }
}

TEST(a_deep_tree_can_be_published_while_it_is_young) {
    enum { DEPTH = 100000 };
    for (spine_slot = 0; spine_slot < 3; spine_slot++) {
        OPEN_HEAP(.nursery_size = 16 * MIB);
        make_comb(DEPTH);
        assert_int_equal(heap_stats().minor_collections, 0);
        root_publish(0);
        assert_consistent();
        churn(32 * MIB);
        check_shape(DEPTH * (3 * NODE_BYTES + 16), verify_comb, DEPTH);
    }
}

TEST(a_deep_tree_can_be_published_at_any_point_of_a_major_collection) {
    enum { DEPTH = 50000 };
    for (size_t slices = 1; slices < 40; slices += 1 + slices / 2) {
        spine_slot = slices;
        OPEN_HEAP(.flags = major_modes[slices / 2 % COUNT_OF(major_modes)]);
        make_comb(DEPTH);
        for (size_t count = 0; count < slices; count++)
            slice_ends_cycle(0);
        root_publish(0);
        finish_cycle();
        assert_consistent();
        verify_comb(DEPTH);
    }
}

/* The list holds the marker back, so that it comes to the tree while that is being walked. */
TEST(a_deep_tree_can_be_published_while_the_collector_thread_is_marking_it) {
    enum { DEPTH = 200000 };
    for (spine_slot = 0; spine_slot < 6; spine_slot++) {
        OPEN_HEAP(.flags = PAC_MANAGED_COLLECTOR_THREAD);
        make_comb(DEPTH);
        root_list(1, DEPTH / 2 * (1 + spine_slot / 3 * 2));
        assert_int_equal(pac_managed_collect(self, PAC_MANAGED_FULL), 0);
        slice_ends_cycle(0);
        root_publish(0);
        finish_cycle();
        assert_consistent();
        verify_comb(DEPTH);
    }
}

static void verify_fan(size_t width) {
    for (size_t index = 0; index < width; index++) {
        struct node *child = get(&roots[0]->more[index]);
        if (child->number != index || get(&child->left) != roots[0]) fail_msg("child %zu is wrong", index);
    }
}

TEST(an_object_with_a_million_children_goes_through_everything) {
    enum { WIDTH = 1000000 };
    OPEN_HEAP(0);
    root_new(0, 0, WIDTH);
    for (size_t index = 0; index < WIDTH; index++) {
        struct node *child = make_node(index, 0);
        child->left = roots[0];
        set(roots[0], &roots[0]->more[index], child);
    }
    check_shape(WIDTH * (NODE_BYTES + sizeof(void *)), verify_fan, WIDTH);
}

enum { LADDER_WIDTH = 1100 };

/* Every rung is a large object, and leads on from a child in its middle, with a leaf on either side. */
static void verify_ladder(size_t height) {
    for (struct node *rung = roots[0]; rung; rung = get(&rung->more[LADDER_WIDTH - 2]), height--)
        assert_true(get(&rung->left)->number == height && get(&rung->more[LADDER_WIDTH - 1])->number == height);
    assert_int_equal(height, 0);
}

TEST(a_deep_chain_of_large_objects_goes_through_everything) {
    enum { HEIGHT = 5000 };
    OPEN_HEAP(0);
    for (size_t number = 1; number <= HEIGHT; number++) {
        struct node *rung = make_node(number, LADDER_WIDTH);
        set(rung, &rung->left, make_node(number, 0));
        set(rung, &rung->more[LADDER_WIDTH - 2], roots[0]);
        set(rung, &rung->more[LADDER_WIDTH - 1], make_node(number, 0));
        roots[0] = rung;
    }
    check_shape(HEIGHT * (3 * NODE_BYTES + TRAILER_BYTES + LADDER_WIDTH * sizeof(void *)), verify_ladder, HEIGHT);
}
