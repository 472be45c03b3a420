/* The child of a fork has the heap, and the attachment of the thread that forked. */
#include <stdatomic.h>

#include "managed/children.h"
#include "managed/company.h"

enum { LENGTH = 30000 };

static atomic_bool is_released;

static void use_inherited_heap(void *unused) {
    (void)unused;
    assert_consistent();
    finish_cycle();
    root_list(2, LENGTH);
    for (size_t kind = 0; kind < COUNT_OF(major_kinds); kind++)
        collect(major_kinds[kind]);
    assert_list(0, LENGTH);
    assert_list(2, LENGTH);
    root_from_shared(1);
    assert_list(1, number_at(1));
    /* What only the other threads held is gone. */
    assert_in_range(heap_stats().live_bytes / NODE_BYTES - number_at(1), 2 * LENGTH, 2 * LENGTH + 1);
    close_heap();
}

static void fill_heap(unsigned flags) {
    OPEN_HEAP(.nursery_size = 256 * KIB, .flags = flags);
    root_list(0, 100);
    root_publish(0);
    root_list(0, LENGTH);
}

TEST(a_child_can_go_on_from_any_point_of_a_major_collection) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        fill_heap(major_modes[mode]);
        uint64_t majors = heap_stats().major_collections;
        do {
            assert_child_succeeds(use_inherited_heap);
        } while (!slice_ends_cycle(majors));
        assert_list(0, LENGTH);
    }
}

static void stay_busy(void) {
    sem_post(&test_turn);
    for (size_t round = 0; !is_released; round++) {
        root_list(0, 1 + round * 997 % 20000);
        root_publish(0);
        root_new(1, 0, 2000);
        root_set_left(1, 0);
        root_ephemeron(2, 1, 0);
        assert_int_equal(pac_managed_collect(self, (enum pac_managed_collection)(round % 7 % 5)), 0);
    }
}

TEST_IN_BOTH_MODES(a_child_can_go_on_whatever_the_other_threads_were_doing) {
    for (size_t mode = 0; mode < COUNT_OF(threaded_modes); mode++) {
        fill_heap(threaded_modes[mode]);
        is_released = false;
        start_companion(stay_busy);
        for (size_t round = 0; round < 15; round++) {
            churn(round * 10 * KIB);
            assert_child_succeeds(use_inherited_heap);
        }
        is_released = true;
        join_companion();
        assert_list(0, LENGTH);
    }
}

static void attach_to_inherited_heap(void *unused) {
    attach();
    root_list(0, LENGTH);
    use_inherited_heap(unused);
}

TEST(the_child_of_a_thread_that_is_not_attached_can_attach) {
    fill_heap(PAC_MANAGED_COLLECTOR_THREAD);
    start_companion(stay_busy);
    detach();
    for (size_t round = 0; round < 15; round++)
        assert_child_succeeds(attach_to_inherited_heap);
    is_released = true;
    wait_for_exit(&companion);
}
