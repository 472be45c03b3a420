/* The command line. */
#pragma once

#include <glib.h>

enum action { RUN, LEAKS, DRY_RUN, PROFILE, REPORT, SHOW };

enum output { JSON_OUTPUT, HTML_OUTPUT, PPROF_OUTPUT, PPROF_PEAK_OUTPUT, DUMP_OUTPUT, OUTPUT_COUNT };

struct arguments {
    enum action action;
    GString *options; /* for PACMALLOC_CONF, each with a comma before it */
    const char *outputs[OUTPUT_COUNT];
    GPtrArray *suppression_files;
    GPtrArray *debug_directories;
    size_t top;      /* 0 for the default */
    char **operands; /* a program and its arguments, a process id, or dumps; never empty */
};

/* Exits after --help, --version and mistakes. */
struct arguments arguments_parse(char **words);
