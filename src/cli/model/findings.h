/* What the reports show: each dump's figures grouped by stack, after suppression, and ranked. */
#pragma once

#include "cli/model/suppressions.h"

enum measure { DIRECT_LEAKS, INDIRECT_LEAKS, MISJUDGED, LIVE_BYTES, PEAK_BYTES, GROWTH, MEASURE_COUNT };
extern const char *const measure_names[MEASURE_COUNT];

struct row {
    const struct stack *stack;
    struct amount amount;
};

/* No rows if the dump does not have the measure. */
struct ranking {
    GArray *rows; /* the largest first; none is nothing */
    struct amount total;
};

struct finding {
    const struct dump *dump;
    struct ranking rankings[MEASURE_COUNT];
    struct amount suppressed;
};

struct findings {
    GArray *processes; /* a finding for each */
    GArray *rules;
    GPtrArray *notes;
};

/* Also counts what each rule has matched. */
struct findings findings_make(const GPtrArray *dumps, GArray *rules, GPtrArray *notes);

struct amount finding_leaked(const struct finding *finding);
bool findings_have_leaks(const struct findings *findings);
bool findings_have_misjudged(const struct findings *findings);
