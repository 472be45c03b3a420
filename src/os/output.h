/* The library's only output: lines on standard error. */
#pragma once

#include "base/text.h"

/* Writes "pacmalloc: ", the message and a newline, in one piece. */
void os_print_line(struct text *message);

/* A line of the two texts. */
void os_print_reason(const char *outcome, const char *reason);

/* Notes which file standard error is, for os_offer_line. */
void os_note_standard_error(void);

/* As os_print_line, for a line that the program must not suffer for. It is dropped if standard error is no longer the
 * file that was noted, or cannot take it at once. The caller has blocked signals. */
void os_offer_line(struct text *message);

/* After a write of ours has failed, with signals blocked: takes back the SIGXFSZ that it may have raised. */
void os_take_back_size_signal(void);

/* Keeps a private copy of standard error, for programs that close theirs before they exit, as coreutils do. */
void os_keep_standard_error(void);

/* For a forked child: a daemon that held the copy would keep its parent's pipe open for ever. */
void os_drop_standard_error(void);
