/* Makes a copy of libc answer lookups of its allocator with ours.
 *
 * A preload only comes first in the global scope. A lookup that starts elsewhere, as with RTLD_DEEPBIND, a handle or a
 * namespace, finds libc's own malloc and free, and then blocks cross between two heaps. Rewriting libc's symbols mends
 * just those lookups: the order of the search stays, so a plug-in that has its own malloc keeps it. */
#pragma once

#include "os/dynamic_symbols.h"

/* Callers hold the loader's lock on its lists. `library` is this one. If the kernel refuses, these print why and
 * return false. */
bool stand_in_for_first_libc(struct dynamic_object libc, struct dynamic_object library);

/* Later, for a libc that is mapped but not yet relocated. From then on, `set_errno` hears of each failed allocation. */
bool stand_in_for_other_libc(struct dynamic_object libc, void (*set_errno)(int error));

/* Says what the kernel's refusal leads to. */
void stand_in_report_refusal(void);
