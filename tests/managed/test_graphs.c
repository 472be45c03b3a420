/* Random graphs against the exact model, under each representation and each flag. */
#include "managed/graph.h"

#define NEGATIVE_QUIET_NAN UINT64_C(0xfffc000000000000)
#define DOUBLE_OFFSET_BITS UINT64_C(0xfffe000000000000)

/* The manual's, and one with an address mask of its own. */
static const struct pac_managed_options representations[] = {
    {.tag_mask = 0, .tag = 0},
    {.tag_mask = 1, .tag = 0},
    {.tag_mask = 1, .tag = 1},
    {.tag_mask = NEGATIVE_QUIET_NAN, .tag = NEGATIVE_QUIET_NAN},
    {.tag_mask = DOUBLE_OFFSET_BITS, .tag = 0},
    {.tag_mask = 7, .tag = 2, .address_mask = UINT64_C(0x00fffffffffffff0)},
};

static void try_each_representation(struct trial trial) {
    for (size_t index = 0; index < COUNT_OF(representations); index++) {
        trial.options.tag_mask = representations[index].tag_mask;
        trial.options.tag = representations[index].tag;
        trial.options.address_mask = representations[index].address_mask;
        trial.seed++;
        run_trial(trial);
    }
}

static void try_flags(unsigned flags, uint64_t seed) {
    try_each_representation((struct trial){{.flags = flags}, seed, .steps = 1500, .ballast = 100000});
}

static void try_torture(unsigned flags, uint64_t seed) {
    try_each_representation((struct trial){{.flags = flags}, seed, .steps = 60, .ballast = 100});
}

TEST(the_heap_agrees_with_the_model_when_marking_in_slices) {
    try_flags(0, 100);
}

TEST(the_heap_agrees_with_the_model_beside_a_collector_thread) {
    try_flags(PAC_MANAGED_COLLECTOR_THREAD, 200);
}

TEST(the_heap_agrees_with_the_model_when_copying_incrementally) {
    try_flags(PAC_MANAGED_INCREMENTAL_COPYING, 300);
}

TEST_WITH(the_heap_agrees_with_the_model_with_a_small_nursery, "", "checks=full", "gc=collect") {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        struct pac_managed_options options = {.nursery_size = 64 * KIB, .overhead = 1, .flags = major_modes[mode]};
        run_trial((struct trial){options, 400 + mode, .steps = 1000, .ballast = 10000});
    }
}

/* Short enough for memcheck. */
TEST(the_heap_agrees_with_the_model_in_brief) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++)
        run_trial((struct trial){{.nursery_size = 64 * KIB, .flags = major_modes[mode]}, 450 + mode, .steps = 200});
}

TEST(the_heap_agrees_with_the_model_close_to_its_limit) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++)
        run_trial((struct trial){{.limit = 4 * MIB, .flags = major_modes[mode]}, 500 + mode, .steps = 1000});
}

TEST_IN_BOTH_MODES(the_heap_agrees_with_the_model_when_every_allocation_collects) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++)
        try_torture(PAC_MANAGED_TORTURE_COLLECT | major_modes[mode], 600 + 10 * mode);
}

TEST_IN_BOTH_MODES(the_heap_agrees_with_the_model_when_every_collection_moves) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++)
        try_torture(PAC_MANAGED_TORTURE_MOVE | major_modes[mode], 700 + 10 * mode);
}

TEST(the_heap_agrees_with_the_model_under_both_tortures) {
    try_torture(PAC_MANAGED_TORTURE_COLLECT | PAC_MANAGED_TORTURE_MOVE, 800);
}
