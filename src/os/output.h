/* The library's only output: lines on standard error. */
#pragma once

#include "base/text.h"

/* Writes "pacmalloc: ", the message and a newline, in one piece. */
void os_print_line(struct text *message);

/* A line of the two texts. */
void os_print_reason(const char *outcome, const char *reason);

/* Keeps a private copy of standard error, for programs that close theirs before they exit, as coreutils do. */
void os_keep_standard_error(void);

/* For a forked child: a daemon that held the copy would keep its parent's pipe open for ever. */
void os_drop_standard_error(void);
