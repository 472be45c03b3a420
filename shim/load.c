/* The library's constructor and destructor. */
#include <stdlib.h>

#include "gc/start.h"
#include "heap/lifecycle.h"
#include "heap/startup.h"
#include "inspect/usage.h"
#include "operators.h"
#include "symbols.h"

/* As early and as late as a priority can make them; the shared library is also linked with -z initfirst. Fork
 * handlers that are registered first take their locks last, after any handler that might wait for an allocation. */
__attribute__((constructor(101))) static void on_load(void) {
    heap_on_load(IS_BOUND_TO(malloc, shim_malloc) && IS_BOUND_TO(free, shim_free) && operators_are_ours());
    gc_on_load();
}

__attribute__((destructor(101))) static void on_unload(void) {
    heap_on_exit();
    if (settings.options.stats) usage_print();
}
