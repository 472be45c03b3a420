/* When a dump is written, and where it goes: on request, to whoever asked, and at the end, to the command that started
 * the process or else to a file. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* `caveat` is null, or something that every report should say. */
void reports_prepare(int argument_count, char **arguments, const char *caveat);

/* Tells the command, if there is one, to expect a report from this process. Call again in a forked child. */
void reports_announce(void);

/* For the listener. */
void report_on_request(uint64_t token);

/* Only the first call in a process does anything. It is safe in a signal handler, but false there, with nothing done,
 * if the signal has interrupted the heap. */
bool report_ending(const char *ending, int signal);
