/* An index of free runs of units, by length, with constant-time merging. The caller holds the page heap's lock. */
#pragma once

#include "base/range.h"
#include "heap/base/address_map.h"

struct run {
    char *start; /* null for no run */
    size_t length;
};

static const struct run no_run = {NULL, 0};

/* Sixteen bins to each doubling: exact below one zone. The last takes all runs from 31 GiB, more than any request. */
#define RUN_BIN_PRECISION 4
#define RUN_BIN_WORDS 4

/* The runs of one state.
 * - a run's first and last unit carry its state and length, and say which end they are; no other unit carries a state
 * - its first unit is on the bin for its length, and a bin's bit is set just when the bin has a run
 * - no two runs of the set touch */
struct run_set {
    enum run_state state;
    _Atomic size_t total_length; /* also read without the lock */
    uint64_t occupied[RUN_BIN_WORDS];
    struct list bins[RUN_BIN_WORDS * 64];
};

static inline size_t run_bytes(struct run run) {
    return run.length * UNIT_SIZE;
}

static inline char *run_end(struct run run) {
    return (char *)((uintptr_t)run.start + run_bytes(run));
}

static inline struct run run_between(char *start, const char *end) {
    return start < end ? (struct run){start, bytes_between(start, end) / UNIT_SIZE} : no_run;
}

static inline size_t units_for(size_t bytes) {
    return round_up(bytes, UNIT_SIZE) / UNIT_SIZE;
}

/* For a list of runs on their way to the page heap. The run's first unit carries it, and needs no lock. */
static inline void run_list_add(struct list *list, struct run run) {
    struct unit *first = known_unit_at(run.start);
    first->run_length = (uint32_t)run.length;
    list_append(list, &first->node);
}

static inline struct run run_of(const struct list_node *node) {
    const struct unit *first = unit_of(node);
    return (struct run){first->start, first->run_length};
}

static inline struct run whole_zones_in(struct run run) {
    return run_between(align_up(run.start, ZONE_SIZE), align_down(run_end(run), ZONE_SIZE));
}

/* Merges `run` with its neighbours in the set, and returns the result. */
struct run runs_add(struct run_set *set, struct run run);

/* Takes `part` out of `run`, which is in the set. What is left on either side stays. */
void runs_remove(struct run_set *set, struct run run, struct run part);

/* Each of these returns a whole run that is still in the set, or no run. */
struct run runs_best_fit(const struct run_set *set, size_t length);
struct run runs_longest(const struct run_set *set);
struct run runs_starting_at(const struct run_set *set, char *start);

void runs_visit_whole_zones(const struct run_set *set, range_visitor *visit, void *context);

/* Also has `check_unit` look at each unit of each run. */
const char *runs_check(const struct run_set *set, const char *(*check_unit)(const struct unit *unit));
