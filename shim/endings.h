/* The one call from libpacmalloc-endings.so into the library. It is private: the two are always installed together. */
#pragma once

#include <stdbool.h>

/* As report_ending. */
bool __pac_report_ending(const char *ending, int signal);
