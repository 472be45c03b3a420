/* The options of PACMALLOC_CONF, and their parser. docs/options.md describes them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/compiler.h"
#include "base/text.h"
#include "base/words.h"

#define OPTIONS_VARIABLE "PACMALLOC_CONF"

enum gc_mode { GC_OFF, GC_COLLECT, GC_LEAKS, GC_QUARANTINE, GC_DRY_RUN };

enum concurrency { CONCURRENT_IF_SHORTER, CONCURRENT_NEVER, CONCURRENT_ALWAYS };

enum stop_method { STOP_AS_IS_SAFE, STOP_BY_PTRACE, STOP_BY_SIGNAL };

#define EXEMPT_NAMES_MAX 16

struct exempt_names {
    bool drops_defaults;
    size_t count;
    char names[EXEMPT_NAMES_MAX][WORD_SIZE]; /* as word_to_library gives them */
};

/* Bytes. */
#define DUMP_DIRECTORY_MAX 4000

/* Zero is every default. */
struct options {
    size_t limit;  /* bytes, or 0 for none */
    size_t sample; /* bytes, or 0 for every block */
    enum gc_mode gc;
    enum concurrency gc_concurrent;
    enum stop_method stop;
    unsigned gc_overhead; /* per cent */
    bool stats;
    bool full_checks;
    bool no_huge_pages;
    bool profile;
    bool no_listener;
    struct span dump_directory; /* in the text that was parsed */
    struct exempt_names exempt;
};

struct option_kind {
    const char *key;
    const char *values; /* as --help shows them; null for a switch */
    const char *expected;
    const char *summary;
    bool (*set)(struct options *options, const struct word *value);
};

/* Ends with a null key. */
extern HIDDEN const struct option_kind option_kinds[];

/* Applies each valid item of `string` to `options`. Each other item changes nothing and gets one complaint. */
void options_parse(struct options *options, const char *string, void (*complain)(struct text *message));
