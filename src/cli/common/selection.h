/* Which programs count, by --only and --skip. */
#pragma once

#include <glib.h>
#include <stdbool.h>

/* Each is a list of names, in which * and ? are wildcards. */
struct selection {
    GPtrArray *only; /* empty for all */
    GPtrArray *skipped;
};

/* Adds each name of a list with commas between. False if it has none. */
bool selection_add(GPtrArray *names, const char *list);

/* A name matches the path of the executable or the first word of the command line, whole or without its folder. Either
 * may be null. */
bool selection_has(const struct selection *selection, const char *executable, const char *command_line);
