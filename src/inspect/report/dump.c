#include "inspect/report/dump.h"

#include "base/protocol.h"
#include "heap/startup.h"
#include "inspect/record/dry_run.h"
#include "inspect/record/stack_totals.h"
#include "inspect/record/timeline.h"
#include "inspect/record/unrecorded_roots.h"
#include "inspect/report/dump_writer.h"
#include "inspect/report/leak_lines.h"
#include "inspect/survey/survey.h"
#include "inspect/usage.h"
#include "os/channel.h"
#include "os/sandbox.h"

static void write_health(void) {
    struct heap_usage usage;
    usage_gather(&usage);
    const struct pac_stats *totals = &usage.totals;
    ADD_LINE("health", NULL, totals->held_bytes, totals->live_bytes, totals->cached_bytes, totals->fragment_bytes,
             totals->idle_bytes, totals->returned_bytes, totals->peak_held_bytes);
}

static void write_text(const char *keyword, const char *text) {
    if (text) lines_add(keyword, NULL, 0, text);
}

static void write_heading(const struct dump_request *request) {
    const struct process_facts *process = request->process;
    ADD_LINE(DUMP_MAGIC, NULL, DUMP_VERSION);
    ADD_LINE("process", process->command, request->process_id, settings.options.sample);
    ADD_LINE("lineage", NULL, process->lineage, process->parents_lineage);
    write_text("program", process->program);
    if (request->ending) ADD_LINE("ending", request->ending, (uint64_t)request->signal);
    write_text("caveat", request->is_turned_off ? "the program has turned leak checks off, by __lsan_is_turned_off"
                                                : process->caveat);
    if (request->default_options || process->lsan_options) write_text("directory", os_starting_directory());
    write_text("lsan-defaults", request->default_options);
    write_text("lsan-options", process->lsan_options);
    write_text("suppressions", request->default_suppressions);
}

/* A stack's line has the sum of its accounts: the newest, and those that it has inherited. */
static void write_site(uint32_t newest) {
    struct amount live = {0, 0};
    struct amount peak = {0, 0};
    struct amount before = {0, 0};
    for (uint32_t number = newest; number; number = stack_totals_account(number)->inherited) {
        const struct account *account = stack_totals_account(number);
        amount_add(&live, account->live);
        amount_add(&peak, stack_totals_amount_at(account, AT_PEAK));
        amount_add(&before, stack_totals_amount_at_last_report(account));
    }
    if (live.blocks == 0 && peak.blocks == 0 && before.blocks == 0) return;
    ADD_LINE("site", NULL, stack_lines_for_account(newest), live.bytes, live.blocks, peak.bytes, peak.blocks,
             before.bytes, before.blocks);
}

static void write_profile(void) {
    ADD_LINE("profiled", NULL, stack_totals_reports_so_far());
    lines_add("counted", NULL, 0, NULL);
    for (uint32_t number = 1; number < stack_totals_account_count(); number++) {
        const struct account *account = stack_totals_account(number);
        if (stack_totals_stack(account->stack)->account == number) write_site(number);
        if (account->allocated.blocks == 0 || stack_totals_is_inherited(number)) continue;
        ADD_LINE("calls", NULL, stack_lines_for_account(number), account->allocated.bytes, account->allocated.blocks,
                 account->temporary.bytes, account->temporary.blocks);
    }
}

static void write_timeline(void) {
    for (size_t index = 0; index < timeline_length(); index++) {
        const struct moment *moment = timeline_moment(index);
        ADD_LINE("moment", NULL, moment->milliseconds, moment->live_bytes, moment->peak_bytes, moment->resident_bytes);
        for (const struct share *share = moment->largest; share < moment->largest + SHARE_COUNT; share++) {
            if (share->bytes > 0) ADD_LINE("share", NULL, stack_lines_for_account(share->account), share->bytes);
        }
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
bool dump_write(const struct dump_request *request, const struct world *world, const char *refusal) {
    bool is_dry_run = settings.options.gc == GC_DRY_RUN;
    struct exemptions no_leaks = {block_is_no_leak, unrecorded_roots_visit};
    if (world) refusal = is_dry_run ? dry_run_compare(world) : survey(world, TO_REPORT, no_leaks);
    if (is_dry_run && !refusal) refusal = dry_run_refusal();
    if (refusal && os_sandbox_has_held_back())
        refusal = "the program's seccomp filter forbids calls that the search needs";
    bool has_stacks = stack_lines_open();
    if (!has_stacks) refusal = "there is no memory to list the stacks";
    bool is_surveyed = world && !refusal && !is_dry_run;

    write_heading(request);
    write_text("refusal", refusal);
    write_health();
    if (has_stacks && (!request->ending || settings.options.profile)) {
        write_profile();
        write_timeline();
    }
    if (has_stacks && is_dry_run) write_misjudged();
    if (is_surveyed) lines_add("surveyed", NULL, 0, NULL);
    bool has_leaks = is_surveyed && !request->is_turned_off && write_leaks();
    if (is_surveyed && !request->ending) write_paths(world);
    lines_add("end", NULL, 0, NULL);
    block_table_drop();
    return has_leaks;
}
