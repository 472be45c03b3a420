/* The files that a report is written to. */
#pragma once

#include <stdio.h>

#include "cli/common/arguments.h"
#include "cli/model/findings.h"

struct output_files {
    const char *const *paths;
    FILE *streams[OUTPUT_COUNT];
};

bool is_standard_output(const char *path);

/* Opens them before a long run can be wasted, and exits if it cannot. What they hold stays until they are written. */
struct output_files output_files_open(const struct arguments *arguments);

/* A profile in gperftools' format is one process's. That of `main_id`, or else the first, goes to the named file, and
 * each other one to FILE.PID. Returns whether all were written. */
bool output_files_write(struct output_files *files, const struct findings *findings, const GPtrArray *dumps,
                        uint64_t main_id);
