/* Decides which processes to go on waiting for, once the program has ended.
 *
 * The command is a subreaper, so whatever the program leaves running becomes its child. Of those, a daemon is one that
 * still runs the program's own executable. A shell's background jobs are not, nor is a helper such as ssh-agent. */
#pragma once

#include "cli/common/arguments.h"

/* A list of process ids, which the caller frees. `path` is the program's executable. */
GArray *daemons_find(const struct arguments *arguments, const char *path);
