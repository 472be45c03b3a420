#include "inspect/report/dump.h"

#include "base/protocol.h"
#include "heap/startup.h"
#include "inspect/record/dry_run.h"
#include "inspect/record/stack_totals.h"
#include "inspect/report/lines.h"
#include "inspect/report/survey_lines.h"
#include "inspect/survey/survey.h"
#include "inspect/usage.h"

static void write_health(void) {
    struct heap_usage usage;
    usage_gather(&usage);
    const struct pac_stats *totals = &usage.totals;
    ADD_LINE("health", NULL, totals->held_bytes, totals->live_bytes, totals->cached_bytes, totals->fragment_bytes,
             totals->idle_bytes, totals->returned_bytes, totals->peak_held_bytes);
}

static void write_sites(void) {
    ADD_LINE("profiled", NULL, stack_totals_reports_so_far());
    for (uint32_t number = 1; number < stack_totals_account_count(); number++) {
        const struct account *account = stack_totals_account(number);
        struct amount peak = stack_totals_amount_at(account, AT_PEAK);
        struct amount before = stack_totals_amount_at_last_report(account);
        if (account->live.blocks == 0 && peak.blocks == 0 && before.blocks == 0) continue;
        ADD_LINE("site", NULL, stack_lines_for_account(number), account->live.bytes, account->live.blocks, peak.bytes,
                 peak.blocks, before.bytes, before.blocks);
    }
}

static void write_misjudged(void) {
    ADD_LINE("dry-run", NULL, dry_run_survey_count());
    for (uint32_t number = 1; number < stack_totals_account_count(); number++) {
        struct amount amount = stack_totals_account(number)->misjudged;
        if (amount.blocks > 0)
            ADD_LINE("misjudged", NULL, stack_lines_for_account(number), amount.bytes, amount.blocks);
    }
}

/* The survey comes first, before the dump's own work has left addresses about. */
void dump_write(const struct dump_request *request, const struct world *world, const char *refusal) {
    bool is_dry_run = settings.options.gc == GC_DRY_RUN;
    if (world) refusal = is_dry_run ? dry_run_compare(world) : survey(world, TO_REPORT, block_is_exempt);
    if (is_dry_run && !refusal) refusal = dry_run_refusal();
    bool is_surveyed = world && !refusal && !is_dry_run;

    ADD_LINE(DUMP_MAGIC, NULL, DUMP_VERSION);
    ADD_LINE("process", request->command, request->process_id, settings.options.sample);
    if (request->ending) ADD_LINE("ending", request->ending, (uint64_t)request->signal);
    if (request->caveat) lines_add("caveat", NULL, 0, request->caveat);
    bool has_stacks = stack_lines_open();
    if (!has_stacks) refusal = "there is no memory to list the stacks";
    if (refusal) lines_add("refusal", NULL, 0, refusal);
    write_health();
    if (has_stacks) {
        if (!request->ending || settings.options.profile) write_sites();
        if (is_dry_run) write_misjudged();
        if (is_surveyed) write_leaks();
        if (is_surveyed && !request->ending) write_paths(world);
    }
    lines_add("end", NULL, 0, NULL);
    block_table_drop();
}
