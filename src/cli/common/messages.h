/* The command's own messages and exit statuses, and how it keeps a program's names from acting on a terminal. */
#pragma once

#include <glib.h>
#include <stdint.h>

#include "base/protocol.h"

enum { STATUS_USAGE = 2, STATUS_FAILED = 125, STATUS_CANNOT_RUN = 126, STATUS_NOT_FOUND = 127 };

/* A copy with control characters, direction marks and bytes that are not UTF-8 written as \xNN. */
char *printable(const char *text);

/* As "100 bytes" or "1.5 MiB (1572864 bytes)". */
char *size_in_words(uint64_t bytes);

/* A line on standard error, made printable. */
G_GNUC_PRINTF(1, 2) void say(const char *format, ...);
G_GNUC_PRINTF(2, 3) _Noreturn void fail(int status, const char *format, ...);
