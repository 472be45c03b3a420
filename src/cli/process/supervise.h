/* Runs a program to its end and that of any daemon it becomes, passes signals on, and hands on the dumps of it and its
 * descendants. */
#pragma once

#include "cli/common/arguments.h"

struct outcome {
    int process_id;
    int wait_status;
    GPtrArray *notes;    /* a line for each process that counts and gave none */
    bool lacks_a_report; /* from the program or a daemon, and that one counts */
};

/* The process waits for the verdict on a check. A last check stands for the dump at its end. */
enum occasion { AT_THE_END, AT_A_CHECK, AT_THE_LAST_CHECK };

/* It owns the text. For a check, it returns whether there are leaks. */
typedef bool dump_taker(GString *text, enum occasion occasion, void *context);

struct outcome supervise(const struct arguments *arguments, const char *path, dump_taker *take, void *context);

/* Ends this process as that one ended. */
_Noreturn void exit_as(int wait_status);
