/* Rules that name known leaks, in LeakSanitizer's format. They come from --suppressions, from the file that
 * LSAN_OPTIONS names, and from a program's __lsan_default_suppressions. A process's own hold for that process alone. */
#pragma once

#include "cli/model/dump.h"

struct rule {
    char *pattern;
    const char *file;
    size_t line;
    struct amount matched;
    char **pieces; /* what lies between the wildcards */
    bool is_anchored_at_start;
    bool is_anchored_at_end;
};

/* The rules of one file or text. */
struct rule_set {
    GArray *rules;
    GHashTable *by_call; /* the rule that each call's frames match, or null */
};

struct suppressions {
    GPtrArray *sets;       /* all that have been read */
    guint common_count;    /* of those, the first so many are for every process */
    GHashTable *by_source; /* a set, or null for one that could not be read */
    GPtrArray *problems;   /* a sentence for each of those */
};

/* Reads the files, and that of this process's LSAN_OPTIONS. Exits with a message that names the line if one of the
 * first is bad. */
struct suppressions suppressions_open(const GPtrArray *files);

/* The sets that hold for a process. The caller frees the array. */
GPtrArray *suppressions_for(struct suppressions *suppressions, const struct dump *dump);

/* The first rule that matches a function, source file or module of the stack, or the allocator that it calls; or null.
 */
struct rule *suppressions_match(const GPtrArray *sets, const struct stack *stack);
