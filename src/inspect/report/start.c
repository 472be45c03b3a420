#include "inspect/report/start.h"

#include <pthread.h>

#include "heap/startup.h"
#include "inspect/record/recorder.h"
#include "inspect/report/lines.h"
#include "inspect/report/reports.h"
#include "os/output.h"
#include "os/stop/listener.h"
#include "os/unwind/objects.h"
#include "os/unwind/rules.h"

/* Unlike atexit's, a handler that belongs to no library runs after every library's destructors. */
int __cxa_atexit(void (*handler)(void *), void *argument, void *library);

static bool is_on;

bool inspection_is_on(void) {
    return is_on;
}

static void on_exit_of_process(void *unused) {
    (void)unused;
    report_ending("exit", 0);
}

static void begin_process(void) {
    if (!settings.options.no_listener) os_start_listener(report_on_request);
    reports_announce();
}

static void begin_child(void) {
    recorder_reseed();
    begin_process();
}

static const char *find_obstacle(void) {
    if (valgrind_tool) return "the program runs under valgrind";
    if (settings.options.gc == GC_DRY_RUN && settings.options.sample)
        return "gc=dry_run needs every block, and so sample=0";
    return settings.options.gc == GC_COLLECT || settings.options.gc == GC_QUARANTINE
               ? "profile=1 needs gc=off or gc=leaks"
               : NULL;
}

void inspection_on_load(int argument_count, char **arguments, char **environment, bool is_malloc_ours) {
    static struct text caveat;
    if (settings.options.gc != GC_LEAKS && settings.options.gc != GC_DRY_RUN && !settings.options.profile) return;
    const char *obstacle = find_obstacle();
    if (!obstacle) {
        os_start_libc(argument_count, arguments, environment);
        const char *no_rules = rules_open();
        if (no_rules) text_add(&caveat, "there are no stacks, because ");
        text_add(&caveat, no_rules         ? no_rules
                          : is_malloc_ours ? ""
                                           : "the program has a malloc of its own, whose blocks are not seen");
        if (!recorder_prepare() || !lines_start()) obstacle = "there is no memory";
    }
    if (obstacle) {
        os_print_reason("recording nothing, because ", obstacle);
        return;
    }
    is_on = true;
    reports_prepare(argument_count, arguments, caveat.length > 0 ? caveat.bytes : NULL);
    __cxa_atexit(on_exit_of_process, NULL, NULL);
    pthread_atfork(NULL, NULL, begin_child);
    begin_process();
    recorder_start();
}
