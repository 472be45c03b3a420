/* The command line. */
#pragma once

#include "cli/common/selection.h"

/* Those up to PROFILE start a program, and those from SHOW on read files. */
enum action { RUN, LEAKS, DRY_RUN, PROFILE, REPORT, SHOW, DIFF };

enum output {
    JSON_OUTPUT,
    HTML_OUTPUT,
    PPROF_OUTPUT,
    PPROF_PEAK_OUTPUT,
    PPROF_PROTO_OUTPUT,
    DUMP_OUTPUT,
    OUTPUT_COUNT
};

/* What to wait for, of all that the program leaves running. */
enum waiting { WAIT_FOR_DAEMONS, WAIT_FOR_ALL, WAIT_FOR_NONE };

struct arguments {
    enum action action;
    GString *options; /* for PACMALLOC_CONF, each with a comma before it */
    const char *outputs[OUTPUT_COUNT];
    GPtrArray *suppression_files;
    GPtrArray *debug_directories;
    struct selection selection;
    enum waiting waiting;
    bool fails_on_leaks;
    bool replaces_libgc;
    size_t top;      /* 0 for the default */
    char **operands; /* a program and its arguments, a process id, or dumps; never empty */
};

/* Exits after --help, --version and mistakes. */
struct arguments arguments_parse(char **words);
