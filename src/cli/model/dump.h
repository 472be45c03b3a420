/* One process's dump, as read. docs/formats.md has the lines. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/words.h"

/* One function at one place. Inlining gives an address several. What is not known is null, or 0. */
struct frame {
    const char *function;
    const char *file;
    unsigned line;
    bool is_inlined;
    const struct module *module;
    uint64_t offset; /* in the call, as an address of the module's file */
};

struct module {
    const char *path;     /* interned, as the next is */
    const char *build_id; /* or null */
    uint64_t bias;
    uint64_t code_start;
    uint64_t code_end;
    uint64_t code_offset;
    uint64_t number;
    GHashTable *saved_names; /* by return address, an array of frames; or null */
};

/* Null stands for the empty stack. */
struct stack {
    const struct stack *caller;
    const struct module *module; /* or null */
    uint64_t return_address;     /* less the module's bias */
    unsigned depth;
    const char *type; /* of the blocks, if this is no call but only names that; otherwise null */
};

struct amount {
    int64_t bytes;
    int64_t blocks; /* in BLOCK_PARTS */
};

struct site {
    const struct stack *stack;
    struct amount live;
    struct amount peak;
    struct amount growth;
};

struct calls {
    const struct stack *stack;
    struct amount allocated;
    struct amount temporary;
};

struct share {
    const struct stack *stack;
    int64_t bytes;
};

struct moment {
    uint64_t milliseconds;
    int64_t live_bytes;
    int64_t peak_bytes;     /* since the moment before */
    int64_t resident_bytes; /* 0 if unknown */
    GArray *shares;         /* the largest stacks */
};

struct leak {
    const struct stack *stack;
    struct amount amount;
    bool is_indirect;
    const struct stack *leader; /* of a directly lost block that leads to these, if that is known */
    bool is_inherited;          /* they were allocated before the process was forked */
};

/* Blocks that a dry run took for garbage, and that the program went on to use. */
struct misjudgement {
    const struct stack *stack;
    struct amount amount;
};

struct hop {
    const struct stack *stack;
    uint64_t size;
    uint64_t offset; /* of the pointer to the next */
};

struct path {
    const struct stack *stack;
    uint64_t length; /* in blocks; the last of `hops` is its last */
    char *root_kind;
    const struct module *module; /* or null */
    uint64_t address;
    GArray *hops;
};

enum { HELD, LIVE, CACHED, FRAGMENTED, IDLE, RETURNED, PEAK_HELD, HEALTH_COUNT };
extern const char *const health_names[HEALTH_COUNT];

/* Any text may be null but the command. */
struct dump {
    struct span text; /* its lines, without the last */
    uint64_t process_id;
    uint64_t lineage; /* what its forked children know it by, or 0 */
    uint64_t parents_lineage;
    uint64_t sample;
    char *command;
    char *program;
    char *directory; /* that it started in */
    char *lsan_defaults;
    char *lsan_options;
    char *suppressions;
    char *ending;
    uint64_t signal;
    char *caveat;
    char *refusal;
    uint64_t health[HEALTH_COUNT];
    bool is_profiled;
    bool is_counted;
    bool is_surveyed;
    bool is_dry_run;
    uint64_t dry_collections;
    uint64_t earlier_reports;
    GHashTable *modules; /* by number */
    GPtrArray *stacks;
    GArray *sites;
    GArray *calls;
    GArray *moments;
    GArray *leaks;
    GArray *misjudgements;
    GArray *paths;
    GArray *last_named; /* the frames of the last name line, or null */
};

/* Appends each dump in the text, which has to last. Exits if it is damaged, with a message that names `source` and the
 * line. */
void dumps_parse(const GString *text, const char *source, GPtrArray *dumps);

/* Whole blocks. */
int64_t amount_blocks(struct amount amount);

static inline void amount_add(struct amount *total, struct amount more) {
    total->bytes = (int64_t)((uint64_t)total->bytes + (uint64_t)more.bytes);
    total->blocks = (int64_t)((uint64_t)total->blocks + (uint64_t)more.blocks);
}

static inline void amount_subtract(struct amount *total, struct amount less) {
    amount_add(total, (struct amount){(int64_t) - (uint64_t)less.bytes, (int64_t) - (uint64_t)less.blocks});
}

// NOLINTBEGIN(bugprone-macro-parentheses): a type and a name cannot have them
#define FOR_EACH(type, item, array)                                                                                \
    for (type *item = (type *)(void *)(array)->data; item && item != (type *)(void *)(array)->data + (array)->len; \
         item++)
// NOLINTEND(bugprone-macro-parentheses)
