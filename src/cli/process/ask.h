/* Asks a running process for a dump. */
#pragma once

#include <glib.h>

/* Sets `*asked` to the process, which is the program if the id is that of the command. Exits on failure. */
GString *ask_process(const char *id, int *asked);
