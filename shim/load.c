/* The library's constructor and destructor. */
#include <errno.h>
#include <stdlib.h>

#include "gc/start.h"
#include "heap/startup.h"
#include "inspect/report/inspection.h"
#include "inspect/summary.h"
#include "operators.h"
#include "os/process.h"
#include "symbols.h"

/* As early and as late as a priority can make them; the shared library is also linked with -z initfirst. Fork
 * handlers that are registered first take their locks last, after any handler that might wait for an allocation. */
__attribute__((constructor(101))) static void on_load(int argument_count, char **arguments, char **environment) {
    heap_on_load(IS_BOUND_TO(malloc, shim_malloc) && IS_BOUND_TO(free, shim_free) && operators_are_ours());
    gc_on_load();
    if (!os_constructors_have_arguments()) {
        argument_count = 1;
        arguments = &program_invocation_name;
    }
    inspection_on_load(argument_count, arguments, environment, IS_BOUND_TO(malloc, shim_malloc));
}

__attribute__((destructor(101))) static void on_unload(void) {
    heap_on_exit();
    if (settings.options.stats) summary_print();
}
