#include "cli/model/findings.h"

const char *const measure_names[MEASURE_COUNT] = {"direct_leaks", "indirect_leaks", "misjudged",
                                                  "live",         "peak",           "growth"};

static struct ranking empty_ranking(void) {
    return (struct ranking){g_array_new(false, false, sizeof(struct row)), {0, 0}};
}

static void add_row(struct ranking *ranking, const struct stack *stack, struct amount amount) {
    if (amount.bytes == 0 && amount.blocks == 0) return;
    g_array_append_vals(ranking->rows, &(struct row){stack, amount}, 1);
    amount_add(&ranking->total, amount);
}

/* What a suppressed leak leads to is suppressed with it. */
static void rank_leaks(struct finding *finding, const GArray *rules, bool indirect) {
    struct ranking *ranking = &finding->rankings[indirect ? INDIRECT_LEAKS : DIRECT_LEAKS];
    *ranking = empty_ranking();
    g_autoptr(GHashTable) places = g_hash_table_new(NULL, NULL);
    FOR_EACH (const struct leak, leak, finding->dump->leaks) {
        if (leak->is_indirect != indirect) continue;
        struct rule *rule = suppressions_match(rules, leak->stack);
        if (!rule) rule = suppressions_match(rules, leak->leader);
        void *place = NULL;
        if (rule) {
            amount_add(&rule->matched, leak->amount);
            amount_add(&finding->suppressed, leak->amount);
        } else if (g_hash_table_lookup_extended(places, leak->stack, NULL, &place)) {
            amount_add(&g_array_index(ranking->rows, struct row, GPOINTER_TO_UINT(place)).amount, leak->amount);
            amount_add(&ranking->total, leak->amount);
        } else if (leak->amount.blocks != 0) {
            g_hash_table_insert(places, (void *)leak->stack, GUINT_TO_POINTER(ranking->rows->len));
            add_row(ranking, leak->stack, leak->amount);
        }
    }
}

static void rank_misjudged(struct finding *finding) {
    finding->rankings[MISJUDGED] = empty_ranking();
    FOR_EACH (const struct misjudgement, each, finding->dump->misjudgements)
        add_row(&finding->rankings[MISJUDGED], each->stack, each->amount);
}

static void rank_sites(struct finding *finding) {
    struct ranking *rankings = finding->rankings;
    bool has_growth = finding->dump->earlier_reports > 0;
    rankings[LIVE_BYTES] = empty_ranking();
    rankings[PEAK_BYTES] = empty_ranking();
    if (has_growth) rankings[GROWTH] = empty_ranking();
    FOR_EACH (const struct site, site, finding->dump->sites) {
        add_row(&rankings[LIVE_BYTES], site->stack, site->live);
        add_row(&rankings[PEAK_BYTES], site->stack, site->peak);
        if (has_growth) add_row(&rankings[GROWTH], site->stack, site->growth);
    }
}

static int compare_rows(const void *first, const void *second) {
    int64_t a = ((const struct row *)first)->amount.bytes;
    int64_t b = ((const struct row *)second)->amount.bytes;
    return (a < b) - (a > b);
}

struct findings findings_make(const GPtrArray *dumps, GArray *rules, GPtrArray *notes) {
    struct findings findings = {g_array_new(false, false, sizeof(struct finding)), rules, notes};
    for (guint index = 0; index < dumps->len; index++) {
        struct finding finding = {.dump = g_ptr_array_index(dumps, index)};
        if (finding.dump->is_surveyed) {
            rank_leaks(&finding, rules, false);
            rank_leaks(&finding, rules, true);
        }
        if (finding.dump->is_dry_run) rank_misjudged(&finding);
        if (finding.dump->is_profiled) rank_sites(&finding);
        for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
            if (finding.rankings[measure].rows) g_array_sort(finding.rankings[measure].rows, compare_rows);
        }
        g_array_append_val(findings.processes, finding);
    }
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
