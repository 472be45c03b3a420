/* The managed heap beside the conservative collector and the quarantine. */
#include <stdatomic.h>

#include "managed/fixture.h"

static size_t chosen_width;
static bool is_promoted;

static NOINLINE void put_in_object(uintptr_t hidden) {
    root_new(0, 0, chosen_width);
    struct node *node = roots[0];
    if (chosen_width) set(node, &node->more[chosen_width - 1], REVEALED(hidden));
    if (!chosen_width) node->number = (size_t)REVEALED(hidden);
}

static void hold_in_object(uintptr_t hidden, size_t size) {
    put_in_object(hidden);
    if (is_promoted || size == 0) collect(PAC_MANAGED_COMPACT);
}

TEST_WITH(a_collected_block_lives_just_as_long_as_an_object_that_points_to_it, "", "gc=collect",
          "gc=collect,gc_concurrent=1") {
    OPEN_HEAP(0);
    for (size_t index = 0; index < 2 * COUNT_OF(sample_widths); index++) {
        chosen_width = sample_widths[index / 2];
        is_promoted = index % 2;
        check_root(hold_in_object);
    }
}

static NOINLINE void free_but_keep_in_object(size_t size) {
    void *block = filled_block(size, 7);
    put_in_object(HIDDEN_ADDRESS(block));
    free(block);
}

TEST_WITH(a_freed_block_stays_in_quarantine_while_an_object_points_to_it, "gc=quarantine") {
    enum { BYTES = 50000 };
    OPEN_HEAP(0);
    for (size_t index = 0; index < COUNT_OF(sample_widths); index++) {
        chosen_width = sample_widths[index];
        free_but_keep_in_object(BYTES);
        assert_at_least(quarantined_bytes(), BYTES);
        collect(PAC_MANAGED_COMPACT);
        assert_at_least(quarantined_bytes(), BYTES);
        roots[0] = NULL;
        collect(PAC_MANAGED_FULL);
        assert_at_most(quarantined_bytes(), BYTES - 1);
    }
}

static atomic_bool is_done;

static void move_owners_of_blocks(void) {
    enum { COUNT = 2000, BYTES = 48 };
    attach();
    root_new(0, 0, COUNT);
    for (size_t round = 0; round < 15 || gc_stats().collections < 30; round++) {
        for (size_t index = round % 2; index < COUNT; index += 2) {
            struct node *owner = make_node((size_t)memset(collected_block(BYTES), (int)(index % 200), BYTES), 0);
            set(roots[0], &roots[0]->more[index], owner);
        }
        collect((enum pac_managed_collection)(round % 5));
        for (size_t index = 0; round > 0 && index < COUNT; index++)
            assert_true(is_filled_with((void *)get(&roots[0]->more[index])->number, BYTES, (int)(index % 200)));
    }
    detach();
    is_done = true;
}

static void move_or_collect(size_t number) {
    if (number == 0) move_owners_of_blocks();
    while (!is_done) {
        pac_gc_collect();
        for (int count = 0; count < 2000; count++)
            memset(collected_block(48), 0xff, 48);
    }
}

TEST_IN_GC_MODES(blocks_survive_collections_that_stop_a_thread_while_it_moves_their_owners) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        detach();
        is_done = false;
        run_threads(2, move_or_collect);
        attach();
        assert_null(pac_check_heap());
    }
}
