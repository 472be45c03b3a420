/* Runs a program to its end, passes signals on to it, and gathers the dumps of it and its descendants. */
#pragma once

#include <glib.h>

struct outcome {
    int process_id;
    int wait_status;
    GString *dumps;
    GPtrArray *notes; /* a line for each process that gave none */
};

struct outcome supervise(const char *path, char **words);

/* Ends this process as that one ended. */
_Noreturn void exit_as(int wait_status);
