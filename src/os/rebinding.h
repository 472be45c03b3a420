/* Changes what glibc's loader will bind names to, by writing to its tables in this process's memory.
 *
 * No code is changed, and each change is one aligned word, so a lookup on another thread sees the old answer or the
 * new. Bindings that are already made stay. Callers hold the loader's lock on its lists, so that two of them cannot
 * undo each other's change to a page's protection. Each function returns false if the kernel refuses that change. */
#pragma once

#include "os/namespaces.h"

/* From now on, a lookup of `name` that ends in this libc gives `target`. A name that it lacks is passed over. */
bool os_rebind_symbol(struct dynamic_object libc, const char *name, uintptr_t target);

/* From now on, the loader itself calls `target` where it would have called `function`. */
bool os_rebind_loader(const struct r_debug *record, uintptr_t function, uintptr_t target);

/* Stores a word in a page that has this protection, and is left with it. */
bool os_overwrite_word(const void *word, int protection, uintptr_t value);
