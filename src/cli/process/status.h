/* What /proc says of a process or a thread. */
#pragma once

#include <glib.h>
#include <stdbool.h>

/* A field of the status file, such as "PPid", or null if there is no such process. */
char *status_field(int id, const char *name);

/* The `index`th number of that field, or -1. */
long status_number(int id, const char *name, int index);

bool status_is_running(int id);

/* The ids in a folder of /proc whose status has this value in this field. The caller frees the array. */
GArray *status_find(const char *folder, const char *field, const char *value);

/* The path that its executable has or had, or null if that is hidden. */
char *status_executable(int id);
