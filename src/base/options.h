/* The options of PACMALLOC_CONF, and their parser. docs/options.md describes them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/text.h"

#define OPTIONS_VARIABLE "PACMALLOC_CONF"

enum gc_mode { GC_OFF, GC_COLLECT };

/* Zero is every default. */
struct options {
    size_t limit; /* bytes, or 0 for none */
    enum gc_mode gc;
    unsigned gc_overhead; /* per cent */
    bool stops_by_signal;
    bool stats;
    bool full_checks;
    bool no_huge_pages;
};

/* Applies each valid item of `string` to `options`. Each other item changes nothing and gets one complaint. */
void options_parse(struct options *options, const char *string, void (*complain)(struct text *message));
