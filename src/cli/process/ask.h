/* Asks a running process for a dump. */
#pragma once

#include <glib.h>

/* Exits on failure. */
GString *ask_process(const char *id);
