#include "cli/model/findings.h"

#include "base/bits.h"
#include "cli/model/stack_keys.h"

const char *const measure_names[MEASURE_COUNT] = {"direct_leaks", "indirect_leaks", "misjudged", "live",     "peak",
                                                  "growth",       "allocations",    "allocated", "temporary"};

static bool is_nothing(struct amount amount) {
    return amount.bytes == 0 && amount.blocks == 0;
}

static struct ranking *open_ranking(struct finding *finding, enum measure measure) {
    struct ranking *ranking = &finding->rankings[measure];
    if (!ranking->rows) ranking->rows = g_array_new(false, false, sizeof(struct row));
    return ranking;
}

static void add_row(struct finding *finding, enum measure measure, const struct stack *stack, struct amount amount) {
    if (is_nothing(amount)) return;
    struct ranking *ranking = &finding->rankings[measure];
    g_array_append_vals(ranking->rows, &(struct row){stack, amount, {0, 0}, finding->dump, 1}, 1);
    amount_add(&ranking->total, amount);
}

/* The row that has this key in `places`, which is made if need be. */
static struct row *row_for(struct ranking *ranking, GHashTable *places, const void *key) {
    void *place = NULL;
    if (!g_hash_table_lookup_extended(places, key, NULL, &place)) {
        place = GUINT_TO_POINTER(ranking->rows->len);
        g_hash_table_insert(places, (void *)key, place);
        g_array_append_vals(ranking->rows, &(struct row){0}, 1);
    }
    return &g_array_index(ranking->rows, struct row, GPOINTER_TO_UINT(place));
}

static struct amount *tally_for(GHashTable *tallies, const struct stack *stack) {
    void *key = GUINT_TO_POINTER(stack_key(stack, SAME_CALLS));
    if (!g_hash_table_contains(tallies, key)) g_hash_table_insert(tallies, key, g_new0(struct amount, 1));
    return g_hash_table_lookup(tallies, key);
}

static GHashTable *new_tallies(void) {
    return g_hash_table_new_full(NULL, NULL, NULL, g_free);
}

/* A process that may have forked. */
struct parent {
    const struct dump *dump;
    GHashTable *lost; /* all its leaks by stack, once a child has asked */
};

/* An inherited block may have been lost before the fork, or by the child. It is the child's only as far as the parent
 * has lost less from that stack. With no word from the parent there is no telling, and the child is not blamed.
 * `claimed` is what the child has put down to the parent so far. */
static struct amount parents_part(const struct leak *leak, struct parent *parent, GHashTable *claimed) {
    if (!parent) return leak->amount;
    if (!parent->lost) {
        parent->lost = new_tallies();
        FOR_EACH (const struct leak, each, parent->dump->leaks)
            amount_add(tally_for(parent->lost, each->stack), each->amount);
    }
    struct amount left = *tally_for(parent->lost, leak->stack);
    amount_subtract(&left, *tally_for(claimed, leak->stack));
    struct amount part = leak->amount;
    if (left.blocks < part.blocks) part = (struct amount){CLAMP(left.bytes, 0, part.bytes), MAX(left.blocks, 0)};
    amount_add(tally_for(claimed, leak->stack), part);
    return part;
}

/* What a suppressed leak leads to is suppressed with it. */
static void rank_leaks(struct finding *finding, const GPtrArray *rule_sets, struct parent *parent) {
    g_autoptr(GHashTable) direct_places = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) indirect_places = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) claimed = new_tallies();
    struct ranking *direct = open_ranking(finding, DIRECT_LEAKS);
    struct ranking *indirect = open_ranking(finding, INDIRECT_LEAKS);

    /* A check has to answer before the parent has reported, and counts every block as LeakSanitizer's does. */
    bool answers_for_all = !parent && g_strcmp0(finding->dump->ending, "check") == 0;
    FOR_EACH (const struct leak, leak, finding->dump->leaks) {
        struct amount amount = leak->amount;
        struct amount inherited =
            leak->is_inherited && !answers_for_all ? parents_part(leak, parent, claimed) : (struct amount){0, 0};
        amount_add(&finding->inherited, inherited);
        amount_subtract(&amount, inherited);
        if (amount.blocks == 0) continue;
        struct rule *rule = suppressions_match(rule_sets, leak->stack);
        if (!rule) rule = suppressions_match(rule_sets, leak->leader);
        if (rule) {
            amount_add(&rule->matched, amount);
            amount_add(&finding->suppressed, amount);
            continue;
        }
        struct ranking *ranking = leak->is_indirect ? indirect : direct;
        struct row *row = row_for(ranking, leak->is_indirect ? indirect_places : direct_places, leak->stack);
        *row = (struct row){leak->stack, row->amount, {0, 0}, finding->dump, 1};
        amount_add(&row->amount, amount);
        amount_add(&ranking->total, amount);
    }
}

static void rank_misjudged(struct finding *finding) {
    open_ranking(finding, MISJUDGED);
    FOR_EACH (const struct misjudgement, each, finding->dump->misjudgements)
        add_row(finding, MISJUDGED, each->stack, each->amount);
}

static void rank_sites(struct finding *finding) {
    bool has_growth = finding->dump->earlier_reports > 0;
    open_ranking(finding, LIVE_BYTES);
    open_ranking(finding, PEAK_BYTES);
    if (has_growth) open_ranking(finding, GROWTH);
    FOR_EACH (const struct site, site, finding->dump->sites) {
        add_row(finding, LIVE_BYTES, site->stack, site->live);
        add_row(finding, PEAK_BYTES, site->stack, site->peak);
        if (has_growth) add_row(finding, GROWTH, site->stack, site->growth);
    }
}

static void rank_calls(struct finding *finding) {
    for (enum measure measure = ALLOCATIONS; measure <= TEMPORARY; measure++)
        open_ranking(finding, measure);
    FOR_EACH (const struct calls, calls, finding->dump->calls) {
        add_row(finding, ALLOCATIONS, calls->stack, calls->allocated);
        add_row(finding, ALLOCATED, calls->stack, calls->allocated);
        add_row(finding, TEMPORARY, calls->stack, calls->temporary);
    }
}

struct order {
    bool is_by_blocks;
    bool ignores_sign;
};

static int64_t weight_of(const struct row *row, const struct order *order) {
    int64_t weight = order->is_by_blocks ? row->amount.blocks : row->amount.bytes;
    return order->ignores_sign && weight < 0 ? -(weight + 1) : weight;
}

static int compare_rows(const void *first, const void *second, void *order) {
    int64_t a = weight_of(first, order);
    int64_t b = weight_of(second, order);
    return (a < b) - (a > b);
}

static unsigned magnitude_of(const struct row *row, const struct order *order) {
    return weight_of(row, order) > 0 ? highest_bit((uint64_t)weight_of(row, order)) + 1 : 0;
}

/* Moves at least `count` of the largest rows to the front, if there are so many, and returns how many it has moved. */
static guint gather_largest(GArray *rows, const struct order *order, size_t count) {
    size_t counts[64] = {0};
    FOR_EACH (const struct row, row, rows)
        counts[magnitude_of(row, order)]++;
    unsigned least = G_N_ELEMENTS(counts);
    for (size_t above = 0; least > 0 && above < count;)
        above += counts[--least];
    guint moved = 0;
    FOR_EACH (struct row, row, rows) {
        if (magnitude_of(row, order) < least) continue;
        struct row large = *row;
        *row = g_array_index(rows, struct row, moved);
        g_array_index(rows, struct row, moved++) = large;
    }
    return moved;
}

static void sort_rows(struct finding *finding, bool ignores_sign, size_t top) {
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        GArray *rows = finding->rankings[measure].rows;
        struct order order = {measure_is_of_calls(measure), ignores_sign};
        if (!rows) continue;
        guint count = measure < ALLOCATIONS ? rows->len : gather_largest(rows, &order, MAX(top, PROFILE_ROW_MAX));
        g_qsort_with_data(rows->data, (int)count, sizeof(struct row), compare_rows, &order);
    }
}

bool measure_is_of_calls(enum measure measure) {
    return measure == ALLOCATIONS || measure == TEMPORARY;
}

/* A row is shown by its last stack, which in a comparison is the new build's if that has it. */
static void add_to_overall(struct findings *findings, enum measure measure, GHashTable *places, guint index) {
    const struct finding *finding = &g_array_index(findings->processes, struct finding, index);
    struct ranking *overall = open_ranking(&findings->overall, measure);
    bool is_old = index < findings->old_count;
    FOR_EACH (const struct row, part, finding->rankings[measure].rows) {
        guint key = stack_key(part->stack, findings->is_comparison ? SAME_FUNCTIONS : SAME_CALLS);
        struct row *row = row_for(overall, places, GUINT_TO_POINTER(key));
        if (row->dump != finding->dump) {
            row->stack = part->stack;
            row->dump = finding->dump;
            row->process_count++;
        }
        (is_old ? amount_subtract : amount_add)(&row->amount, part->amount);
        (is_old ? amount_subtract : amount_add)(&overall->total, part->amount);
        if (is_old) amount_add(&row->old, part->amount);
        if (is_old) amount_add(&overall->old_total, part->amount);
    }
}

static bool any_has(const struct findings *findings, enum measure measure, guint first, guint end) {
    for (guint index = first; index < end; index++) {
        if (g_array_index(findings->processes, struct finding, index).rankings[measure].rows) return true;
    }
    return false;
}

static void drop_unchanged(GArray *rows) {
    guint kept = 0;
    FOR_EACH (const struct row, row, rows) {
        if (!is_nothing(row->amount)) g_array_index(rows, struct row, kept++) = *row;
    }
    g_array_set_size(rows, kept);
}

/* A comparison has only the measures that both sides have. */
static void make_overall(struct findings *findings, size_t top) {
    guint count = findings->processes->len;
    bool has_any = false;
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        if (!any_has(findings, measure, findings->old_count, count)) continue;
        if (findings->is_comparison && (measure == GROWTH || !any_has(findings, measure, 0, findings->old_count)))
            continue;
        g_autoptr(GHashTable) places = g_hash_table_new(NULL, NULL);
        for (guint index = 0; index < count; index++) {
            if (any_has(findings, measure, index, index + 1)) add_to_overall(findings, measure, places, index);
        }
        drop_unchanged(findings->overall.rankings[measure].rows);
        has_any = true;
    }
    sort_rows(&findings->overall, findings->is_comparison, top);
    for (guint index = findings->old_count; index < count; index++)
        amount_add(&findings->overall.suppressed, g_array_index(findings->processes, struct finding, index).suppressed);
    if (findings->is_comparison && !has_any)
        g_ptr_array_add(findings->notes, "the dumps have no measure in common: make both in the same way");
}

/* By lineage. A process that does not count still answers for its leaks. */
static GHashTable *list_parents(const GPtrArray *dumps) {
    GHashTable *parents = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    for (guint index = 0; index < dumps->len; index++) {
        struct parent parent = {g_ptr_array_index(dumps, index), NULL};
        if (parent.dump->lineage && parent.dump->is_surveyed)
            g_hash_table_insert(parents, GSIZE_TO_POINTER(parent.dump->lineage), g_memdup2(&parent, sizeof parent));
    }
    return parents;
}

static GPtrArray *list_rules(const struct suppressions *suppressions) {
    GPtrArray *rules = g_ptr_array_new();
    for (guint index = 0; index < suppressions->sets->len; index++) {
        const struct rule_set *set = g_ptr_array_index(suppressions->sets, index);
        FOR_EACH (struct rule, rule, set->rules)
            g_ptr_array_add(rules, rule);
    }
    return rules;
}

struct findings findings_make(const GPtrArray *dumps, guint old_count, const struct selection *selection, size_t top,
                              struct suppressions *suppressions, GPtrArray *notes) {
    struct findings findings = {g_array_new(false, false, sizeof(struct finding)), .notes = notes,
                                .is_comparison = old_count > 0};
    g_autoptr(GHashTable) parents = list_parents(dumps);
    g_autoptr(GPtrArray) earlier_rules = list_rules(suppressions);
    for (guint index = 0; index < earlier_rules->len; index++)
        ((struct rule *)g_ptr_array_index(earlier_rules, index))->matched = (struct amount){0, 0};
    for (guint index = 0; index < dumps->len; index++) {
        const struct dump *dump = g_ptr_array_index(dumps, index);
        if (!selection_has(selection, dump->program, dump->command)) continue;
        struct finding finding = {.dump = dump};
        if (dump->is_surveyed) {
            g_autoptr(GPtrArray) rule_sets = suppressions_for(suppressions, dump);
            rank_leaks(&finding, rule_sets, g_hash_table_lookup(parents, GSIZE_TO_POINTER(dump->parents_lineage)));
        }
        if (dump->is_dry_run) rank_misjudged(&finding);
        if (dump->is_profiled) rank_sites(&finding);
        if (dump->is_counted) rank_calls(&finding);
        sort_rows(&finding, false, top);
        g_array_append_val(findings.processes, finding);
        findings.old_count += index < old_count;
    }
    if (findings.is_comparison || findings.processes->len > 1) make_overall(&findings, top);
    findings.rules = list_rules(suppressions);
    g_ptr_array_extend(notes, suppressions->problems, NULL, NULL);
    return findings;
}

struct amount finding_leaked(const struct finding *finding) {
    struct amount total = finding->rankings[DIRECT_LEAKS].total;
    amount_add(&total, finding->rankings[INDIRECT_LEAKS].total);
    return total;
}

bool findings_have_leaks(const struct findings *findings) {
    FOR_EACH (const struct finding, finding, findings->processes) {
        if (finding_leaked(finding).blocks != 0) return true;
    }
    return false;
}

bool findings_have_misjudged(const struct findings *findings) {
    FOR_EACH (const struct finding, finding, findings->processes) {
        if (finding->rankings[MISJUDGED].total.blocks != 0) return true;
    }
    return false;
}
