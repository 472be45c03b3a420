/* What moving old objects costs and buys, on the managed heap.
 *
 * moving compact: nine in ten of a heap's objects die at random, and a full collection and a compaction follow.
 * moving copy:    likewise, but slices follow, with incremental copying.
 * moving reorder: a scattered tree is walked before and after it is put in depth-first order. */
#define WITH_MANAGED 0

#include <stdio.h>
#include <string.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "collectors/clock.h"
#include "collectors/collector.h"
#include "support/process.h"
#include "support/random.h"

enum { HEAP_MIB = 400, SURVIVORS_ONE_IN = 10, EXTRA_MAX = 232, COPYING_CYCLES = 8, TREE_MIB = 64, WALK_COUNT = 3 };

/* It is followed by up to EXTRA_MAX bytes, so that with its header it takes 32 to 256. */
struct record {
    struct record *next;
    size_t number;
};

static struct pac_managed_stats stats_now(void) {
    struct pac_managed_stats stats;
    pac_managed_get_stats(heap, &stats, sizeof stats);
    return stats;
}

/* Returns the milliseconds that it took. */
static double collect(enum pac_managed_collection kind) {
    double start = milliseconds_now();
    if (pac_managed_collect(mutator, kind) != 0) abort();
    return milliseconds_now() - start;
}

/* A list holds the records, since a table of them would be nearly as large as the survivors. */
static NOINLINE struct record *make_fragments(void) {
    size_t children[] = {offsetof(struct record, next)};
    const struct pac_type *type =
        define_type((struct pac_layout){"record", sizeof(struct record), children, 1, false, NULL});
    uint64_t random = 1;
    struct record *first = NULL;
    for (size_t bytes = 0, number = 0; bytes < HEAP_MIB * MIB; number++) {
        size_t extra = random_below(&random, 1 + random_below(&random, EXTRA_MAX + 1));
        struct record *record = allocate(type, sizeof *record, extra, true);
        *record = (struct record){first, number};
        first = record;
        bytes += round_up(sizeof(uintptr_t) + sizeof *record + extra, 16);
    }
    collect(PAC_MANAGED_FULL);
    for (struct record *kept = first, *next; (next = LOAD(kept->next));) {
        if (random_below(&random, SURVIVORS_ONE_IN) == 0) {
            kept = next;
        } else {
            STORE(kept, kept->next, LOAD(next->next));
        }
    }
    return first;
}

static size_t sum_records(const struct record *record) {
    size_t sum = 0;
    for (; record; record = LOAD(record->next))
        sum += record->number;
    return sum;
}

static void print_footprint(const char *when, size_t resident) {
    printf("figure: RSS ÷ live %s = %f\n", when, (double)resident / (double)stats_now().live_bytes);
}

static void compact(void) {
    struct record *survivors = make_fragments();
    size_t sum = sum_records(survivors);
    size_t before = resident_bytes();
    double full_time = collect(PAC_MANAGED_FULL);
    print_footprint("before", before);
    print_footprint("after FULL", resident_bytes());
    double compact_time = collect(PAC_MANAGED_COMPACT);
    print_footprint("after COMPACT", resident_bytes());
    printf("figure: pause of FULL ms = %f\nfigure: pause of COMPACT ms = %f\n", full_time, compact_time);
    if (sum_records(survivors) != sum) abort();
}

static void copy_incrementally(void) {
    struct record *survivors = make_fragments();
    size_t sum = sum_records(survivors);
    double longest = 0;
    double total = 0;
    for (uint64_t end = stats_now().major_collections + COPYING_CYCLES; stats_now().major_collections < end;) {
        double pause = collect(PAC_MANAGED_SLICE);
        total += pause;
        if (pause > longest) longest = pause;
    }
    print_footprint("after slices", resident_bytes());
    printf("figure: longest slice ms = %f\nfigure: all slices ms = %f\n", longest, total);
    if (sum_records(survivors) != sum) abort();
}

/* The nodes are old before they are linked, as a minor collection would put them in order itself. */
static NOINLINE struct node *make_scattered_tree(void) {
    size_t count = TREE_MIB * MIB / 32;
    struct node **nodes = new_array(count);
    for (size_t index = 0; index < count; index++)
        STORE(nodes, nodes[index], new_node(NULL, NULL, index));
    collect(PAC_MANAGED_MINOR);
    uint64_t random = 1;
    for (size_t index = count - 1; index > 0; index--) {
        size_t other = random_below(&random, index + 1);
        struct node *node = nodes[index];
        STORE(nodes, nodes[index], nodes[other]);
        STORE(nodes, nodes[other], node);
    }
    for (size_t index = count - 1; index > 0; index--) {
        struct node *parent = nodes[(index - 1) / 2];
        STORE(parent, *(index % 2 ? &parent->left : &parent->right), nodes[index]);
        STORE(nodes, nodes[index], NULL);
    }
    return nodes[0];
}

// NOLINTNEXTLINE(misc-no-recursion): the tree is shallow
static size_t sum_tree(const struct node *tree) {
    if (!tree) return 0;
    size_t left = sum_tree(tree->left);
    return tree->value + left + sum_tree(tree->right);
}

static void time_walks(const char *when, const struct node *tree) {
    double start = milliseconds_now();
    size_t count = TREE_MIB * MIB / 32;
    for (int walk = 0; walk < WALK_COUNT; walk++) {
        if (sum_tree(tree) != count * (count - 1) / 2) abort();
        __asm__ volatile("" ::: "memory"); /* or the compiler would walk once */
    }
    printf("figure: walk %s ms = %f\n", when, (milliseconds_now() - start) / WALK_COUNT);
}

static void reorder(void) {
    define_nodes();
    struct node *tree = make_scattered_tree();
    collect(PAC_MANAGED_FULL);
    time_walks("before", tree);
    printf("figure: REORDER ms = %f\n", collect(PAC_MANAGED_REORDER));
    time_walks("after", tree);
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        void (*run)(void);
        unsigned flags;
    } scenarios[] = {
        {"compact", compact, 0},
        {"copy", copy_incrementally, PAC_MANAGED_INCREMENTAL_COPYING},
        {"reorder", reorder, 0},
    };
    for (size_t index = 0; argc == 2 && index < COUNT_OF(scenarios); index++) {
        if (strcmp(argv[1], scenarios[index].name) != 0) continue;
        start_managed_heap(scenarios[index].flags);
        scenarios[index].run();
        return 0;
    }
    return 2;
}
