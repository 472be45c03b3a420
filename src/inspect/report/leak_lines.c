#include "inspect/report/leak_lines.h"

#include "gc/mark/range_set.h"
#include "gc/roots/roots.h"
#include "heap/base/metadata.h"
#include "heap/startup.h"
#include "inspect/record/block_owners.h"
#include "inspect/record/stack_totals.h"
#include "inspect/record/timeline.h"
#include "inspect/report/dump_writer.h"
#include "inspect/survey/survey.h"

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
    uint64_t stack = stack_lines_for_account(sum->account);
    uint64_t leader = stack_lines_for_account(sum->leaders_account);
    const char *keyword = stack_totals_is_inherited(sum->account) ? "inherited" : "leak";
    ADD_LINE(keyword, NULL, stack, sum->amount.bytes, sum->amount.blocks, sum->is_indirect, leader);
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

/* The reader adds up lines that repeat, so with no memory for the table, one sum will do. */
bool write_leaks(void) {
    static struct leak_sum *table;
    struct leak_sum only = {0};
    if (!table) table = metadata_allocate_sparse(bit(SUM_BITS) * sizeof *table);
    struct leak_sum *sums = table ? table : &only;
    unsigned bits = table ? SUM_BITS : 0;
    bool has_any = false;
    for (struct surveyed_block *block = block_table_first(); block < block_table_first() + block_table_count();
         block++) {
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
    uint32_t number = block_table_find(block->source);
    const struct surveyed_block *referrer = number == NO_BLOCK ? NULL : block_table_first() + number;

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
    uint64_t stack = stack_lines_for_account(account);
    ADD_LINE("path", module->number ? "static" : kind_of_root(address, world), stack, length,
             stack_lines_for_module(module), address > ORIGIN_MAX ? address - module->bias : 0);
}

/* `next` is null for the path's last block. */
static void write_hop(const struct surveyed_block *block, const struct surveyed_block *next) {
    struct record record = record_of(block);
    uint64_t stack = stack_lines_for_account(record.account);
    ADD_LINE("hop", NULL, stack, record.account ? record.size : range_size(block->range),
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

void write_paths(const struct world *world) {
    struct share largest[PATH_COUNT];
    const struct surveyed_block *examples[PATH_COUNT] = {NULL};
    find_largest_accounts(largest, PATH_COUNT);
    for (const struct surveyed_block *block = block_table_first(); block < block_table_first() + block_table_count();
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
