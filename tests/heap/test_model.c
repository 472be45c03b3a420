/* Random calls against the model, on this kernel and on others. */
#include "pacmalloc.h"
#include "support/cases.h"
#include "support/fake_kernel.h"
#include "support/model.h"
#include "support/phases.h"
#include "support/process.h"
#include "support/random.h"

#define SCRIPT_COUNT 12
#define PHASES_PER_SCRIPT 48

static void run_model(size_t seed) {
    struct model model = {.calls = &calls_of_pacmalloc};
    model_run(&model, seed, 20000, 11);
    model_run(&model, seed, 6000, 17);
    model_run(&model, seed, 300, 24);
}

static void run_on_threads(size_t count) {
    model_set_up();
    run_threads(count, run_model);
    pac_trim();
    struct pac_stats stats;
    pac_get_stats(&stats, sizeof stats);
    assert_int_equal(stats.live_bytes, 0);
    assert_at_most(stats.held_bytes, 128 * KIB);
}

TEST_WITH(random_calls_on_several_threads_match_the_model, "", "checks=full", "huge_pages=0") {
    run_on_threads(4);
}

static void run_script(void *context) {
    uint64_t random = *(const uint64_t *)context;
    uint8_t script[PHASES_PER_SCRIPT * PHASE_SIZE];
    for (size_t index = 0; index < sizeof script; index++)
        script[index] = (uint8_t)random_next(&random);
    phases_run(script, sizeof script);
}

/* Each script has a new heap, in which fresh memory is plentiful. */
TEST_IN_BOTH_MODES(phases_of_growth_and_mass_frees_match_the_model) {
    model_set_up();
    for (uint64_t seed = 0; seed < SCRIPT_COUNT; seed++) {
        char errors[256];
        if (run_in_child(run_script, &seed, errors, sizeof errors) != 0) fail_msg("seed %d: %s", (int)seed, errors);
    }
}

TEST(pages_of_16_kib_work) {
    fake_kernel.page_size = 16 * KIB;
    run_on_threads(2);
}

TEST_IN_BOTH_MODES(pages_of_64_kib_work) {
    fake_kernel.page_size = 64 * KIB;
    run_on_threads(2);
}

TEST(a_kernel_that_ignores_hints_works) {
    fake_kernel.ignores_hints = true;
    run_on_threads(2);
}

/* Memory that is mapped far from the first zone is outside the window of free's table. */
TEST(zones_far_apart_work) {
    pac_free(pac_malloc(1));
    fake_kernel.ignores_hints = true;
    model_set_up();
    run_model(7);
    assert_null(pac_check_heap());
}
