/* One process's dump, as read. docs/formats.md has the lines. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct module {
    char *path;
    char *build_id; /* or null */
    uint64_t bias;
    uint64_t code_start;
    uint64_t code_end;
    uint64_t code_offset;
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

struct leak {
    const struct stack *stack;
    struct amount amount;
    bool is_indirect;
    const struct stack *leader; /* of a directly lost block that leads to these, if that is known */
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
    uint64_t process_id;
    uint64_t sample;
    char *command;
    char *ending;
    uint64_t signal;
    char *caveat;
    char *refusal;
    uint64_t health[HEALTH_COUNT];
    bool is_profiled;
    bool is_surveyed;
    bool is_dry_run;
    uint64_t dry_collections;
    uint64_t earlier_reports;
    GHashTable *modules; /* by number */
    GPtrArray *stacks;
    GArray *sites;
    GArray *leaks;
    GArray *misjudgements;
    GArray *paths;
};

/* Appends each dump in the text. Exits if it is damaged, with a message that names `source` and the line. */
void dumps_parse(const GString *text, const char *source, GPtrArray *dumps);

/* Whole blocks. */
int64_t amount_blocks(struct amount amount);

static inline void amount_add(struct amount *total, struct amount more) {
    total->bytes = (int64_t)((uint64_t)total->bytes + (uint64_t)more.bytes);
    total->blocks = (int64_t)((uint64_t)total->blocks + (uint64_t)more.blocks);
}

// NOLINTBEGIN(bugprone-macro-parentheses): a type and a name cannot have them
#define FOR_EACH(type, item, array) \
    for (type *item = (type *)(void *)(array)->data; item != (type *)(void *)(array)->data + (array)->len; item++)
// NOLINTEND(bugprone-macro-parentheses)
