/* Starts a program with the library preloaded. */
#pragma once

#include <stdbool.h>

#include "cli/common/arguments.h"

/* The file that the name stands for. Exits if there is none. */
char *launch_find_program(const char *name);

/* Null, or else why the loader will ignore a preload. */
const char *launch_find_obstacle(const char *path);

/* Sets this process's environment for the action. Exits if the library is missing. */
void launch_prepare(const struct arguments *arguments);

_Noreturn void launch_exec(const char *path, char **words);
