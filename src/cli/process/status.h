/* What /proc says of a process or a thread. */
#pragma once

#include <stdbool.h>

/* A field of the status file, such as "PPid", or null if there is no such process. */
char *status_field(int id, const char *name);

/* The `index`th number of that field, or -1. */
long status_number(int id, const char *name, int index);

bool status_is_running(int id);
