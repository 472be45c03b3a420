/* Counts the memory that the heap holds, and keeps it under limit= and under the peak. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/compiler.h"
#include "os/atomic.h"

/* In bytes. Held memory is every unit that is in use or dirty, and every large mapping, live or cached. */
struct footprint {
    _Atomic size_t held;
    _Atomic size_t peak;
    _Atomic size_t taken; /* so far; less `held`, it is what has been given back */
    _Atomic size_t mark;  /* a little above the peak. Before `held` may pass it, idle memory is taken back */
    size_t limit;         /* from limit=, or SIZE_MAX */
    size_t address_limit; /* RLIMIT_AS, or SIZE_MAX */
    size_t ceiling;       /* the least of those two and the cgroup's limit */
};

extern HIDDEN struct footprint footprint;

/* Growing takes two steps around the call to the kernel: reserve, which may refuse, and then confirm, or shrink if the
 * kernel refused. */
bool footprint_reserve(size_t bytes, bool may_pass_mark);
void footprint_confirm(size_t bytes);
void footprint_shrink(size_t bytes);

/* Moves the mark a step above itself and above what is held. */
void footprint_raise_mark(void);

/* The most that the heap may hold on a guess, as idle memory or as pages ahead of need, when it has this much in use.
 */
size_t footprint_slack(size_t in_use);
