/* Rules that name known leaks, in LeakSanitizer's format. */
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

/* An array of rules. Exits with a message that names the line if one is bad. */
GArray *suppressions_read(const GPtrArray *files);

/* The first rule that matches a function, source file or module of the stack, or null. Always pass the same rules. */
struct rule *suppressions_match(const GArray *rules, const struct stack *stack);
