#include "inspect/report/dump.h"

#include "base/protocol.h"
#include "gc/mark/range_set.h"
#include "gc/roots/roots.h"
#include "heap/base/metadata.h"
#include "heap/startup.h"
#include "inspect/record/block_owners.h"
#include "inspect/record/dry_run.h"
#include "inspect/record/stack_totals.h"
#include "inspect/record/timeline.h"
#include "inspect/report/dump_lines.h"
#include "inspect/survey.h"
#include "inspect/usage.h"
#include "os/channel.h"
#include "os/sandbox.h"

/* Leaks are added up in a cache, and a sum is written when another needs its place. The reader adds up the rest. */
#define SUM_BITS 12

#define PATH_COUNT 10

/* Blocks. Of a longer path, those nearest the root are written, and then its last. */
#define HOP_MAX 16

/* Bytes around a thread pointer that are taken for thread-local storage. */
#define TLS_MAX (16 * KIB)

struct leak_sum {
    uint32_t account;
    uint32_t leaders_account;
    bool is_indirect;
    struct amount amount;
};

static struct record record_of(const struct surveyed_block *block) {
    return block_owners_get((void *)block->range.start);
}

static void write_sum(struct leak_sum *sum) {
    if (!sum->account) return;
    uint64_t stack = dump_lines_stack_of(sum->account);
    uint64_t leader = dump_lines_stack_of(sum->leaders_account);
    const char *keyword = stack_totals_is_inherited(sum->account) ? "inherited" : "leak";
    DUMP_LINE(keyword, NULL, stack, sum->amount.bytes, sum->amount.blocks, sum->is_indirect, leader);
    sum->account = 0;
}

static void add_leak(struct leak_sum *sums, unsigned bits, struct surveyed_block *block, struct record record) {
    bool is_indirect = block->fate == LOST_INDIRECTLY;
    uint32_t leader = is_indirect ? record_of(survey_leader_of(block)).account : 0;
    struct leak_sum *sum =
        &sums[hash_to_bits(((uint64_t)leader << 32 | record.account) * 2 + is_indirect, SUM_BITS) % bit(bits)];
    if (sum->account != record.account || sum->leaders_account != leader || sum->is_indirect != is_indirect) {
        write_sum(sum);
        *sum = (struct leak_sum){record.account, leader, is_indirect, {0, 0}};
    }
    amount_add(&sum->amount, sampling_weight(settings.options.sample, record.size));
}

/* The reader adds up lines that repeat, so with no memory for the table, one sum will do. Returns
 * whether there are any. */
static bool write_leaks(void) {
    static struct leak_sum *table;
    struct leak_sum only = {0};
    if (!table) table = metadata_allocate_sparse(bit(SUM_BITS) * sizeof *table);
    struct leak_sum *sums = table ? table : &only;
    unsigned bits = table ? SUM_BITS : 0;
    bool has_any = false;
    for (struct surveyed_block *block = survey_blocks(); block < survey_blocks() + survey_block_count(); block++) {
        struct record record = block->fate == REACHED ? (struct record){0} : record_of(block);
        if (!record.account) continue;
        add_leak(sums, bits, block, record);
        has_any = true;
    }
    for (struct leak_sum *sum = sums; sum < sums + bit(bits); sum++)
        write_sum(sum);
    return has_any;
}

static const struct surveyed_block *referrer_of(const struct surveyed_block *block) {
    uint32_t number = survey_find_block(block->source);
    const struct surveyed_block *referrer = number == NO_BLOCK ? NULL : survey_blocks() + number;

    /* A word in a protected page of a block is a root in its own right, and may lead back to that block. */
    return referrer && range_size(range_set_first_in(roots_holes(), range_of((void *)block->source, 1))) == 0 ? referrer
                                                                                                              : NULL;
}

static const char *kind_of_root(uintptr_t address, const struct world *world) {
    static const char *const origins[] = {
        [IN_REGISTER] = "register", [IN_KERNEL] = "kernel", [IN_SHARED_MEMORY] = "shared"};
    if (address <= ORIGIN_MAX) return origins[address];
    const struct area *area = area_at(roots_areas(), address);
    FOR_EACH (const struct thread_roots, thread, &world->threads) {
        if (!area) break;
        if (range_holds(area->range, thread->live_stack)) return thread->is_main ? "main-stack" : "thread";
        if (range_holds(area->range, thread->thread_pointer) &&
            address + TLS_MAX - thread->thread_pointer < 2 * TLS_MAX)
            return "thread-local";
    }
    return area && area->is_shared ? "shared" : "mapping";
}

static void write_root(uint32_t account, uintptr_t address, size_t length, const struct world *world) {
    const struct module *module = module_at(address);
    uint64_t stack = dump_lines_stack_of(account);
    DUMP_LINE("path", module->number ? "static" : kind_of_root(address, world), stack, length,
              dump_lines_module(module), address > ORIGIN_MAX ? address - module->bias : 0);
}

/* `next` is null for the path's last block. */
static void write_hop(const struct surveyed_block *block, const struct surveyed_block *next) {
    struct record record = record_of(block);
    uint64_t stack = dump_lines_stack_of(record.account);
    DUMP_LINE("hop", NULL, stack, record.account ? record.size : range_size(block->range),
              next ? next->source - block->range.start : 0);
}

static void write_path(uint32_t account, const struct surveyed_block *last, const struct world *world) {
    const struct surveyed_block *ring[HOP_MAX] = {last};
    size_t length = 1;
    for (const struct surveyed_block *block = last; (block = referrer_of(block));)
        ring[length++ % HOP_MAX] = block;
    write_root(account, ring[(length - 1) % HOP_MAX]->source, length, world);
    for (size_t index = length - 1; index > 0 && length - index < HOP_MAX; index--)
        write_hop(ring[index % HOP_MAX], ring[(index - 1) % HOP_MAX]);
    write_hop(last, NULL);
}

/* Of a list or a tree from one stack, that is its head. */
static const struct surveyed_block *nearest_to_root(const struct surveyed_block *block, uint32_t account) {
    const struct surveyed_block *nearest = block;
    while ((block = referrer_of(block))) {
        if (record_of(block).account == account) nearest = block;
    }
    return nearest;
}

/* For each of the stacks with the most live bytes, the way from a root to one of its blocks. */
static void write_paths(const struct world *world) {
    struct share largest[PATH_COUNT];
    const struct surveyed_block *examples[PATH_COUNT] = {NULL};
    stack_totals_find_largest(largest, PATH_COUNT);
    for (const struct surveyed_block *block = survey_blocks(); block < survey_blocks() + survey_block_count();
         block++) {
        uint32_t account = block->fate == REACHED ? record_of(block).account : 0;
        for (size_t place = 0; account && place < PATH_COUNT; place++) {
            if (largest[place].account == account && !examples[place]) examples[place] = block;
        }
    }
    for (size_t place = 0; place < PATH_COUNT; place++) {
        if (examples[place])
            write_path(largest[place].account, nearest_to_root(examples[place], largest[place].account), world);
    }
}

static void write_health(void) {
    struct heap_usage usage;
    usage_gather(&usage);
    const struct pac_stats *totals = &usage.totals;
    DUMP_LINE("health", NULL, totals->held_bytes, totals->live_bytes, totals->cached_bytes, totals->fragment_bytes,
              totals->idle_bytes, totals->returned_bytes, totals->peak_held_bytes);
}

static void write_text(const char *keyword, const char *text) {
    if (text) dump_lines_add(keyword, NULL, 0, text);
}

static void write_heading(const struct dump_request *request) {
    const struct process_facts *process = request->process;
    DUMP_LINE(DUMP_MAGIC, NULL, DUMP_VERSION);
    DUMP_LINE("process", process->command, request->process_id, settings.options.sample);
    DUMP_LINE("lineage", NULL, process->lineage, process->parents_lineage);
    write_text("program", process->program);
    if (request->ending) DUMP_LINE("ending", request->ending, (uint64_t)request->signal);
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
    DUMP_LINE("site", NULL, dump_lines_stack_of(newest), live.bytes, live.blocks, peak.bytes, peak.blocks, before.bytes,
              before.blocks);
}

static void write_profile(void) {
    DUMP_LINE("profiled", NULL, stack_totals_reports_so_far());
    dump_lines_add("counted", NULL, 0, NULL);
    for (uint32_t number = 1; number < stack_totals_account_count(); number++) {
        const struct account *account = stack_totals_account(number);
        if (stack_totals_stack(account->stack)->account == number) write_site(number);
        if (account->allocated.blocks == 0 || stack_totals_is_inherited(number)) continue;
        DUMP_LINE("calls", NULL, dump_lines_stack_of(number), account->allocated.bytes, account->allocated.blocks,
                  account->temporary.bytes, account->temporary.blocks);
    }
}

static void write_timeline(void) {
    for (size_t index = 0; index < timeline_length(); index++) {
        const struct moment *moment = timeline_moment(index);
        DUMP_LINE("moment", NULL, moment->milliseconds, moment->live_bytes, moment->peak_bytes, moment->resident_bytes);
        for (const struct share *share = moment->largest; share < moment->largest + SHARE_COUNT; share++) {
            if (share->bytes > 0) DUMP_LINE("share", NULL, dump_lines_stack_of(share->account), share->bytes);
        }
    }
}

static void write_misjudged(void) {
    DUMP_LINE("dry-run", NULL, dry_run_survey_count());
    for (uint32_t number = 1; number < stack_totals_account_count(); number++) {
        struct amount amount = stack_totals_account(number)->misjudged;
        if (amount.blocks > 0) DUMP_LINE("misjudged", NULL, dump_lines_stack_of(number), amount.bytes, amount.blocks);
    }
}

/* The survey comes first, before the dump's own work has left addresses about. */
bool dump_write(const struct dump_request *request, const struct world *world, const char *refusal) {
    bool is_dry_run = settings.options.gc == GC_DRY_RUN;
    struct exemptions no_leaks = {block_owners_is_no_leak, block_owners_visit_unrecorded};
    if (world) refusal = is_dry_run ? dry_run_compare(world) : survey_run(world, TO_REPORT, no_leaks);
    if (is_dry_run && !refusal) refusal = dry_run_refusal();
    if (refusal && os_sandbox_has_held_back())
        refusal = "the program's seccomp filter forbids calls that the search needs";
    bool has_stacks = dump_lines_begin_stacks();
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
    if (is_surveyed) dump_lines_add("surveyed", NULL, 0, NULL);
    bool has_leaks = is_surveyed && !request->is_turned_off && write_leaks();
    if (is_surveyed && !request->ending) write_paths(world);
    dump_lines_add("end", NULL, 0, NULL);
    survey_drop();
    return has_leaks;
}
