/* What the reports show: each dump's figures grouped by stack, after suppression, and ranked; and the sum of many
 * processes, or the difference of two runs. */
#pragma once

#include "cli/common/selection.h"
#include "cli/model/suppressions.h"

/* The faults come first. The last three are of all calls so far: ALLOCATED has the rows of ALLOCATIONS, by bytes. */
enum measure {
    DIRECT_LEAKS,
    INDIRECT_LEAKS,
    MISJUDGED,
    LIVE_BYTES,
    PEAK_BYTES,
    GROWTH,
    ALLOCATIONS,
    ALLOCATED,
    TEMPORARY,
    MEASURE_COUNT
};
extern const char *const measure_names[MEASURE_COUNT];

/* Whether its rows are ranked by blocks, and not by bytes. */
bool measure_is_of_calls(enum measure measure);

struct row {
    const struct stack *stack;
    struct amount amount;    /* in a difference, the new less the old */
    struct amount old;       /* in a difference */
    const struct dump *dump; /* of the last process that has the stack */
    guint process_count;
};

/* Stacks that the JSON lists for each measure of a profile, which may have millions. */
#define PROFILE_ROW_MAX 1000

/* No rows if the dump does not have the measure. Of the calls, only so many are in order, or else the `top`. */
struct ranking {
    GArray *rows; /* the largest first, or in a difference the largest change; none is nothing */
    struct amount total;
    struct amount old_total;
};

struct finding {
    const struct dump *dump; /* null for a sum or a difference */
    struct ranking rankings[MEASURE_COUNT];
    struct amount suppressed;
    struct amount inherited; /* leaks that came with a fork, and are the parent's */
};

struct findings {
    GArray *processes; /* a finding for each that counts */
    GPtrArray *rules;
    GPtrArray *notes;

    /* The sum if there are several processes, or else empty. In a comparison it is the difference, and the first
     * `old_count` processes are the old. */
    struct finding overall;
    bool is_comparison;
    guint old_count;
};

/* Also counts what each rule has matched. In a comparison, the first `old_count` dumps are the old; otherwise it is 0.
 */
struct findings findings_make(const GPtrArray *dumps, guint old_count, const struct selection *selection, size_t top,
                              struct suppressions *suppressions, GPtrArray *notes);

struct amount finding_leaked(const struct finding *finding);
bool findings_have_leaks(const struct findings *findings);
bool findings_have_misjudged(const struct findings *findings);
