/* Runs a program to its end and that of any daemon it becomes, passes signals on, and gathers the dumps of it and its
 * descendants. */
#pragma once

#include "cli/common/arguments.h"

struct outcome {
    int process_id;
    int wait_status;
    GString *dumps;
    GPtrArray *notes;    /* a line for each process that counts and gave none */
    bool lacks_a_report; /* from the program or a daemon, and that one counts */
};

/* For a check that a process has asked for: whether its dump has leaks. `is_last`: the dump is also in the outcome. */
typedef bool check_judge(const GString *dump, bool is_last, void *context);

struct outcome supervise(const struct arguments *arguments, const char *path, check_judge *judge, void *context);

/* Ends this process as that one ended. */
_Noreturn void exit_as(int wait_status);
