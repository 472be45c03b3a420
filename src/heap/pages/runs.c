#include "heap/pages/runs.h"

#define BIN_COUNT (RUN_BIN_WORDS * 64)

/* Runs looked at in a bin whose members may or may not do, so that no search depends on the size of the heap. */
#define PROBE_MAX 8

static unsigned bin_for(size_t length) {
    return (unsigned)min_size(geometric_bin(length, RUN_BIN_PRECISION), BIN_COUNT - 1);
}

static void mark_ends(struct run run, enum run_state state) {
    struct unit *ends[] = {known_unit_at(run.start), known_unit_at(run_end(run) - UNIT_SIZE)};
    for (size_t end = 0; end < COUNT_OF(ends); end++) {
        ends[end]->run_state = (uint8_t)state;
        ends[end]->run_length = (uint32_t)run.length;
        ends[end]->starts_run = ends[end] == ends[0];
    }
}

static void insert(struct run_set *set, struct run run) {
    if (run.length == 0) return;
    unsigned bin = bin_for(run.length);
    mark_ends(run, set->state);
    list_prepend(&set->bins[bin], &known_unit_at(run.start)->node);
    set->occupied[bin / 64] |= bit(bin % 64);
    STORE(&set->total_length, LOAD(&set->total_length) + run.length);
}

static void withdraw(struct run_set *set, struct run run) {
    if (run.length == 0) return;
    unsigned bin = bin_for(run.length);
    mark_ends(run, IN_USE);
    list_remove(&set->bins[bin], &known_unit_at(run.start)->node);
    if (!set->bins[bin].first) set->occupied[bin / 64] &= ~bit(bin % 64);
    STORE(&set->total_length, LOAD(&set->total_length) - run.length);
}

/* The unit at `end` is not in the set. */
static struct run runs_ending_at(const struct run_set *set, char *end) {
    const struct unit *last = unit_at(end - UNIT_SIZE);
    if (!last || last->run_state != set->state) return no_run;
    return (struct run){end - (size_t)last->run_length * UNIT_SIZE, last->run_length};
}

struct run runs_add(struct run_set *set, struct run run) {
    struct run before = runs_ending_at(set, run.start);
    struct run after = runs_starting_at(set, run_end(run));
    withdraw(set, before);
    withdraw(set, after);
    struct run merged = {run.start - run_bytes(before), before.length + run.length + after.length};
    insert(set, merged);
    return merged;
}

void runs_remove(struct run_set *set, struct run run, struct run part) {
    withdraw(set, run);
    insert(set, run_between(run.start, part.start));
    insert(set, run_between(run_end(part), run_end(run)));
}

struct run runs_starting_at(const struct run_set *set, char *start) {
    const struct unit *first = unit_at(start);
    if (!first || first->run_state != set->state || !first->starts_run) return no_run;
    return (struct run){start, first->run_length};
}

/* These two return -1 if there is no such bin. */
static int occupied_bin_above(const struct run_set *set, unsigned bin) {
    uint64_t bits = bits_above(set->occupied[bin / 64], bin % 64);
    for (unsigned word = bin / 64;; bits = set->occupied[word]) {
        if (bits) return (int)(word * 64 + lowest_bit(bits));
        if (++word == RUN_BIN_WORDS) return -1;
    }
}

static int last_occupied_bin(const struct run_set *set) {
    for (unsigned word = RUN_BIN_WORDS; word-- > 0;) {
        if (set->occupied[word]) return (int)(word * 64 + highest_bit(set->occupied[word]));
    }
    return -1;
}

struct run runs_best_fit(const struct run_set *set, size_t length) {
    const struct list *own = &set->bins[bin_for(length)];
    unsigned probes = 0;
    for (const struct list_node *node = own->first; node && probes++ < PROBE_MAX; node = list_next(own, node)) {
        if (run_of(node).length >= length) return run_of(node);
    }
    int bin = occupied_bin_above(set, bin_for(length));
    return bin < 0 ? no_run : run_of(set->bins[bin].first);
}

struct run runs_longest(const struct run_set *set) {
    int bin = last_occupied_bin(set);
    return bin < 0 ? no_run : run_of(set->bins[bin].first);
}

void runs_visit_whole_zones(const struct run_set *set, range_visitor *visit, void *context) {
    for (const struct list *runs = &set->bins[bin_for(UNITS_PER_ZONE)]; runs < set->bins + COUNT_OF(set->bins);
         runs++) {
        for (const struct list_node *node = runs->first; node; node = list_next(runs, node)) {
            struct run zones = whole_zones_in(run_of(node));
            if (zones.start) visit(range_of(zones.start, run_bytes(zones)), context);
        }
    }
}

static const char *check_run(const struct run_set *set, struct run run,
                             const char *(*check_unit)(const struct unit *unit)) {
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        const struct unit *unit = unit_at(start);
        REQUIRE(unit && unit->start == start, "a free run covers unmapped memory");
        REQUIRE(kind_at(start) == KIND_NONE, "a free run covers a unit in use");
        bool is_end = start == run.start || start + UNIT_SIZE == run_end(run);
        REQUIRE(unit->run_state == (is_end ? set->state : IN_USE), "a free run's units carry the wrong state");
        REQUIRE(!is_end || unit->run_length == run.length, "a free run's ends disagree on its length");
        REQUIRE(!is_end || unit->starts_run == (start == run.start), "a free run's ends are mixed up");
        const char *broken = check_unit ? check_unit(unit) : NULL;
        REQUIRE(!broken, broken);
    }
    REQUIRE(!runs_starting_at(set, run_end(run)).start, "two free runs touch");
    return NULL;
}

const char *runs_check(const struct run_set *set, const char *(*check_unit)(const struct unit *unit)) {
    size_t total_length = 0;
    for (unsigned bin = 0; bin < BIN_COUNT; bin++) {
        const struct list *runs = &set->bins[bin];
        REQUIRE(!runs->first == !(set->occupied[bin / 64] & bit(bin % 64)), "a run bin disagrees with its bit");
        for (const struct list_node *node = runs->first; node; node = list_next(runs, node)) {
            REQUIRE(list_node_is_linked(node), "a run bin is badly linked");
            REQUIRE(bin_for(run_of(node).length) == bin, "a free run is in the wrong bin");
            const char *broken = check_run(set, run_of(node), check_unit);
            REQUIRE(!broken, broken);
            total_length += run_of(node).length;
        }
    }
    REQUIRE(total_length == LOAD(&set->total_length), "the free runs do not add up to their total");
    return NULL;
}
