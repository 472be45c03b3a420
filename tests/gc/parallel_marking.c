/* The markers under ThreadSanitizer. It cannot follow the library's raw helper threads, nor have its shadow memory
 * scanned for roots. So the helpers are pthreads here, and the test gives the roots. */
#include <pthread.h>
#include <string.h>

#include "gc/mark/markers.h"
#include "gc/mark/sieve.h"
#include "gc/space/large_index.h"
#include "gc/space/space.h"
#include "heap/modes/modes.h"
#include "os/helper.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/random.h"

enum { MARKER_COUNT = 4, NODE_COUNT = 60000, EDGE_COUNT = 4 };

static struct start {
    void (*work)(void *argument);
    void *argument;
} starts[2 * MARKER_COUNT];
static size_t start_count;

static void *run_helper(void *context) {
    const struct start *start = context;
    start->work(start->argument);
    return NULL;
}

bool __wrap_helper_start(struct helper *helper, enum helper_kind kind, const char *stack, void (*work)(void *),
                         void *argument) {
    (void)kind, (void)stack;
    starts[start_count] = (struct start){work, argument};
    return pthread_create((pthread_t *)&helper->id, NULL, run_helper, &starts[start_count++]) == 0;
}

void __wrap_helper_join(struct helper *helper) {
    pthread_join((pthread_t)helper->id, NULL);
}

size_t __wrap_os_processor_count(void) {
    return MARKER_COUNT;
}

static char *nodes[NODE_COUNT];

/* Each even node leads to the next, and to any others, so that markers race for them. The odd ones are garbage. */
static void build_graph(void) {
    uint64_t random = 1;
    for (size_t index = 0; index < NODE_COUNT; index++)
        nodes[index] = pac_gc_malloc(index % 10000 == 0 ? 5 * MIB : index % 50 == 0 ? 3000 : 48 + index % 200);
    for (size_t index = 0; index < NODE_COUNT; index++) {
        for (size_t edge = 0; edge < EDGE_COUNT; edge++) {
            size_t target = edge == 0 ? (index + 2) % NODE_COUNT : 2 * random_below(&random, NODE_COUNT / 2);
            size_t skew = sieve_is_needed() ? index % 3 : 0;
            memcpy(nodes[index] + edge * sizeof *nodes + skew, &nodes[target], sizeof *nodes);
        }
    }
}

/* The second round has stacks so small that they spill. */
TEST(markers_share_a_graph) {
    static const struct scratch no_holes;
    pac_gc_disable();
    build_graph();
    for (size_t round = 0; round < 2; round++) {
        all_locks_acquire();
        assert_true(mark_begin(large_index_build(), &no_holes));
        mark_address((uintptr_t)nodes[0]);
        mark_finish();
        size_t marked_garbage = 0;
        for (size_t index = 0; index < NODE_COUNT; index += 2) {
            assert_int_equal(*space_block_at(nodes[index]).state, ALLOCATED | MARKED);
            marked_garbage += *space_block_at(nodes[index + 1]).state != ALLOCATED;
        }
        assert_at_most(marked_garbage, NODE_COUNT / 100); /* the halves of two pointers can look like a third */
        space_unmark();
        all_locks_release();
        mark_set_stack_capacity(1);
    }
    assert_at_least(start_count, MARKER_COUNT);
}
