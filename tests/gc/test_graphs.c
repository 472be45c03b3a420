/* Random graphs against an exact model of reachability. These link the heap itself, to see its states. */
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "gc/mark/markers.h"
#include "gc/space/space.h"
#include "gc/witness.h"
#include "support/fake_kernel.h"
#include "support/random.h"

enum { NODE_COUNT = 6000, EDGE_MAX = 6, ROOT_COUNT = 8 };

/* The model holds no address but a hidden one. */
static struct model_node {
    uintptr_t hidden;
    size_t size;
    uint64_t checksum;
    bool is_scanned;
    bool is_freed;
    bool is_reachable;
    size_t edge_count;
    size_t edges[EDGE_MAX];
} nodes[NODE_COUNT];

static char *volatile roots[ROOT_COUNT];

static uint64_t checksum_of(const struct model_node *node) {
    uint64_t sum = 0;
    for (size_t offset = 0; offset < node->size; offset += 8)
        sum = sum * 31 + *(uint64_t *)(void *)(REVEALED(node->hidden) + offset);
    return sum % 1000003; /* so that it is no address */
}

static void reach(size_t start) {
    static size_t pending[NODE_COUNT * EDGE_MAX];
    size_t count = 0;
    for (pending[count++] = start; count > 0;) {
        struct model_node *node = &nodes[pending[--count]];
        if (node->is_reachable || node->is_freed) continue;
        node->is_reachable = true;
        for (size_t edge = 0; node->is_scanned && edge < node->edge_count; edge++)
            pending[count++] = node->edges[edge];
    }
}

static char *pointer_into(size_t target, uint64_t *random) {
    uintptr_t tag = random_below(random, 4) == 0 ? random_next(random) << 48 : 0;
    return REVEALED(nodes[target].hidden ^ tag) + random_between(random, 0, nodes[target].size);
}

static void make_node(struct model_node *node, uint64_t *random) {
    size_t most = random_below(random, 2000) == 0 ? 6 * MIB : random_below(random, 10) == 0 ? 100000 : 400;
    *node = (struct model_node){.size = round_up(random_between(random, 8 * EDGE_MAX, most), 8)};
    node->is_scanned = random_below(random, 10) != 0;
    node->hidden = HIDDEN_ADDRESS((node->is_scanned ? pac_gc_malloc : pac_gc_malloc_noscan)(node->size));
}

/* The mean number of edges straddles the point where one component swallows the rest. */
static NOINLINE void build_graph(uint64_t seed) {
    uint64_t random = seed;
    for (size_t index = 0; index < NODE_COUNT; index++)
        make_node(&nodes[index], &random);
    for (struct model_node *node = nodes; node < nodes + NODE_COUNT; node++) {
        node->edge_count = random_between(&random, 0, 2 + seed % (EDGE_MAX - 1));
        size_t stride = node->size / 8 / EDGE_MAX;
        for (size_t edge = 0; edge < node->edge_count; edge++) {
            node->edges[edge] = random_below(&random, NODE_COUNT);
            char **words = (char **)(void *)(REVEALED(node->hidden) + node->size);
            *(words - 1 - edge * stride) = pointer_into(node->edges[edge], &random);
        }
        node->checksum = checksum_of(node);
    }
    for (struct model_node *node = nodes; node < nodes + NODE_COUNT; node++) {
        node->is_freed = random_below(&random, 20) == 0;
        if (node->is_freed) pac_free(REVEALED(node->hidden));
    }
    for (size_t index = 0; index < ROOT_COUNT; index++) {
        size_t target = random_below(&random, NODE_COUNT);
        roots[index] = pointer_into(target, &random);
        reach(target);
    }
}

/* Returns how many nodes are reachable. */
static NOINLINE size_t compare_with_model(void) {
    size_t reachable = 0;
    for (const struct model_node *node = nodes; node < nodes + NODE_COUNT; node++) {
        const block_state *state = space_block_at(REVEALED(node->hidden)).state;
        assert_int_equal(state && *state != UNALLOCATED, node->is_reachable);
        if (node->is_reachable) assert_int_equal(checksum_of(node), node->checksum);
        reachable += node->is_reachable;
    }
    return reachable;
}

/* The heap's checker is what finds two free chunks that touch. */
static void check_graphs(void) {
    size_t fewest = NODE_COUNT;
    size_t most = 0;
    for (uint64_t seed = 0; seed < 10; seed++) {
        pac_gc_disable();
        build_graph(seed);
        pac_gc_enable();
        wipe_stack();
        pac_gc_collect();
        size_t reachable = compare_with_model();
        fewest = min_size(fewest, reachable);
        most = max_size(most, reachable);
        assert_null(pac_check_heap());
    }
    assert_true(fewest < NODE_COUNT / 4 && most > NODE_COUNT / 2);
}

TEST(just_the_reachable_blocks_survive_and_are_unchanged) {
    check_graphs();
}

/* The kernel would put the zones beside the libraries. A pointer to those whose low half has been overwritten with a
 * flag points to the multiple of 4 GiB below them, and once in a hundred runs a block lies there. So the next mappings
 * are given a gap that is far from both. */
static void leave_gap_for_zones(void) {
    char *fence = mmap(NULL, 12 * GIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    assert_ptr_not_equal(fence, MAP_FAILED);
    assert_int_equal(munmap(align_up(fence, 4 * GIB) + GIB, 2 * GIB), 0);
}

TEST(zones_outside_the_window_give_the_same_result) {
    pac_free(pac_malloc(1));
    leave_gap_for_zones();
    fake_kernel.ignores_hints = true;
    check_graphs();
}

TEST(a_tiny_mark_stack_gives_the_same_result) {
    mark_set_stack_capacity(1);
    check_graphs();
}

static void place_heap(void *seed) {
    memcpy((void *)getauxval(AT_RANDOM), seed, sizeof(uint64_t));
    assert_in_range((uint32_t)(uintptr_t)pac_malloc(1), 256 * MIB, 3 * GIB);
}

TEST(two_small_integers_do_not_point_into_the_heap) {
    char errors[512];
    for (uint64_t seed = 0; seed < 50; seed++) {
        if (run_in_child(place_heap, &seed, errors, sizeof errors) != 0) fail_msg("%s", errors);
    }
}

/* Each node has a hundred children, and only the last leads on. */
static NOINLINE void build_broom(size_t length) {
    for (size_t made = 0; made < length; made++) {
        char **node = pac_gc_malloc(101 * sizeof *node);
        for (size_t child = 0; child < 100; child++)
            node[child] = pac_gc_malloc(8);
        node[100] = roots[0];
        roots[0] = (char *)node;
    }
}

/* The bytes that marking has scanned stand in for its time. A collector that rescans scans some twice. */
TEST(a_tiny_mark_stack_scans_each_block_once) {
    mark_set_stack_capacity(1);
    pac_gc_disable();
    build_broom(20000);
    pac_gc_enable();
    pac_gc_collect();
    size_t bytes = 20000 * (816 + 100 * 16);
    assert_in_range(gc_stats().live_bytes, bytes, bytes + bytes / 100);
    assert_int_equal(gc_stats().reclaimed_bytes, 0);
}

static char *volatile kept[300];

/* A collection with any one of its system calls refused frees nothing that is live. */
static void fail_each_call(void *unused) {
    (void)unused;
    for (size_t index = 0; index < COUNT_OF(kept); index++)
        kept[index] = memset(pac_gc_malloc(1 + index * index / 8), 1, 1);
    for (size_t offset = 0; offset == 0 || fake_kernel.refused > 0; offset++) {
        fake_kernel = (struct fake_kernel){.fail_from = offset, .fail_until = offset + 1};
        pac_gc_collect();
        for (size_t index = 0; index < COUNT_OF(kept); index++)
            assert_int_equal(*space_block_at(kept[index]).state, ALLOCATED);
        assert_null(pac_check_heap());
    }
    assert_true(gc_stats().refusals > 0 && gc_stats().collections > 0);
}

TEST(each_system_call_of_a_collection_may_fail) {
    char errors[512];
    if (run_in_child(fail_each_call, NULL, errors, sizeof errors) != 0) fail_msg("%s", errors);
}
