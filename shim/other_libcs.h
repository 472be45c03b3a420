/* Shares the heap with the namespaces that dlmopen makes, so that blocks can cross in both directions.
 *
 * A namespace's libc must be rebound after it is mapped and before anything is relocated against it, and both happen
 * inside one call of dlmopen. Loading libc ahead of that call would put it first in the namespace's scope, and an audit
 * library cannot be added to a running process. But in between, the loader calls calloc for each new object's table of
 * symbol versions. So its own pointer to calloc is turned to a function that first looks for a new libc. */
#pragma once

/* Once, after stand_in_for_first_libc, and with the loader's lock on its lists held. */
void other_libcs_watch(void);
