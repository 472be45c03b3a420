#include "inspect/report/inspection.h"

#include <pthread.h>
#include <string.h>

#include "base/protocol.h"
#include "heap/base/metadata.h"
#include "heap/modes/modes.h"
#include "heap/startup.h"
#include "inspect/record/recorder.h"
#include "inspect/record/stack_totals.h"
#include "inspect/report/destination.h"
#include "inspect/report/dump.h"
#include "os/output.h"
#include "os/process.h"
#include "os/sandbox.h"
#include "os/scheduler.h"
#include "os/stop/listener.h"
#include "os/stop/raw_calls.h"
#include "os/unwind/raw_exits.h"
#include "os/unwind/rules.h"

/* Bytes. Every general and vector register that an ending brings fits. */
#define REGISTERS_MAX KIB

static bool is_on;
static struct process_facts process;

/* The functions that a program may define for LeakSanitizer. */
enum { DEFAULT_OPTIONS, DEFAULT_SUPPRESSIONS, IS_TURNED_OFF, CALLBACK_COUNT };
static uintptr_t callbacks[CALLBACK_COUNT];

/* Every lock guards these. */
static struct dump_request request;
static uint64_t requester_token;
static bool has_ended;
static bool is_written;
static bool has_leaks;

/* For the child of the fork that is under way. */
static _Atomic bool has_forked_with_threads;

static const char *text_from(uintptr_t callback) {
    return callback ? ((const char *(*)(void))callback)() : NULL;
}

/* It calls the program, so the caller holds no lock. */
static struct dump_request make_request(const char *ending, int signal) {
    return (struct dump_request){&process,
                                 destination_process_id(),
                                 ending,
                                 signal,
                                 text_from(callbacks[DEFAULT_OPTIONS]),
                                 text_from(callbacks[DEFAULT_SUPPRESSIONS]),
                                 callbacks[IS_TURNED_OFF] && ((int (*)(void))callbacks[IS_TURNED_OFF])()};
}

static void take_up(const struct dump_request *wanted) {
    request = *wanted;
    is_written = has_leaks = false;
    stack_totals_add_moment();
}

static const char *write_in_stop(const struct world *world, void *unused) {
    (void)unused;
    has_leaks = dump_write(&request, world, NULL);
    is_written = true;
    return NULL;
}

/* The destination is open. */
static void write_now(bool surveys, const void *live_stack) {
    const char *refusal = surveys ? trace_in_stop(write_in_stop, live_stack) : NULL;
    if (!is_written) dump_write(&request, NULL, refusal);
}

static const char *write_in_snapshot(const struct world *world, void *unused) {
    (void)unused;
    if (!destination_open_requester(requester_token)) return "the requester has gone";
    dump_write(&request, world, NULL);
    destination_close();
    return NULL;
}

static struct trace trace;
NOT_A_ROOT(trace);

static enum trace_state try_snapshot(const struct dump_request *wanted, uint64_t token) {
    all_locks_acquire();
    requester_token = token;
    take_up(wanted);
    stack_totals_begin_report();
    bool has_started = trace_start(&trace, write_in_snapshot, 0, __builtin_frame_address(0));
    all_locks_release();
    if (!has_started) return TRACE_FAILED;
    while (!snapshot_is_over(&trace.snapshot))
        os_sleep(TRACE_POLL_PERIOD);
    return trace_poll(&trace);
}

static void report_on_request(uint64_t token) {
    os_begin_heeding_sandbox();
    struct dump_request wanted = make_request(NULL, 0);
    enum trace_state state = os_sandbox_forbids(USE_OF_PROCESSES) ? TRACE_FAILED : try_snapshot(&wanted, token);
    if (state == TRACE_WORTH_REPEATING) state = try_snapshot(&wanted, token);
    all_locks_acquire();
    bool is_delivered = state == TRACE_DONE;
    if (!is_delivered && destination_open_requester(token)) {
        take_up(&wanted);
        stack_totals_begin_report();
        write_now(true, __builtin_frame_address(0));
        is_delivered = destination_close();
    }
    if (is_delivered) stack_totals_end_report();
    all_locks_release();
    os_end_heeding_sandbox();
}

/* Our frames and libc's have gaps that still hold what earlier calls left there, such as the last pointer to a block
 * that was just lost. So the stack counts from the program's last frame, and its registers are kept in static data,
 * which is a root. */
static union {
    struct registers unwound;
    char interrupted[REGISTERS_MAX];
} programs_registers;

static NOINLINE const void *find_live_stack(const struct ending *ending) {
    if (!ending->live_stack) {
        registers_capture(&programs_registers.unwound);
        unwinder_reach_program(&programs_registers.unwound);
        return (void *)programs_registers.unwound.values[SP_REGISTER];
    }
    char *next = programs_registers.interrupted;
    for (const struct range *range = ending->registers; range < ending->registers + COUNT_OF(ending->registers);
         range++) {
        if (range_size(*range) > 0) next = mempcpy(next, (void *)range->start, range_size(*range));
    }
    return (void *)ending->live_stack;
}

/* For the calling thread's own doing, which `heading` announces to the command unless it is null. `is_last`: no later
 * one is written. Returns whether there are leaks. */
static bool try_report_here(const struct ending *ending, const char *heading, bool is_last) {
    if (!trace_is_possible()) return false;
    struct dump_request wanted = make_request(ending->way, ending->signal);
    uint64_t signal_mask = os_swap_signal_mask(ALL_BUT_LIBC_SIGNALS);
    all_locks_acquire();
    bool is_leaking = false;
    int awaited = -1;
    if (!(has_ended && is_last) && destination_open_own(heading)) {
        take_up(&wanted);
        write_now(settings.options.gc != GC_OFF, find_live_stack(ending));
        memset(&programs_registers, 0, sizeof programs_registers);
        is_leaking = has_leaks;
        if (heading) awaited = destination_close_check(is_leaking || is_last);
        if (!heading) destination_close();
    }
    has_ended |= is_last;
    all_locks_release();
    os_swap_signal_mask(signal_mask);
    return awaited >= 0 ? destination_await_verdict(awaited, is_leaking) : is_leaking;
}

static bool report_here(const struct ending *ending, const char *heading, bool is_last) {
    os_begin_heeding_sandbox();
    bool is_leaking = try_report_here(ending, heading, is_last);
    os_end_heeding_sandbox();
    return is_leaking;
}

/* A sandbox may kill the process for writing a file, so that is risked only at exit. daemon may yet fail and return. */
static bool report_ending(const struct ending *ending) {
    if (locks_held > 0) return false;
    if (os_is_sandboxed() && !destination_is_command() && strcmp(ending->way, "exit") != 0) return true;
    report_here(ending, NULL, strcmp(ending->way, "daemon") != 0);
    return true;
}

bool inspection_check_leaks(bool is_last) {
    if (!is_on || settings.options.gc != GC_LEAKS || locks_held > 0) return false;
    return report_here(&(struct ending){.way = "check"}, is_last ? LAST_CHECK_LINE : CHECK_LINE, is_last);
}

bool inspection_is_on(void) {
    return is_on;
}

static void begin_process(void) {
    all_locks_acquire();
    has_ended = false;
    process.parents_lineage = process.lineage;
    process.lineage = hash_mix(hash_mix(os_random(4), os_nanoseconds()), (uint64_t)os_process_id()) >> 1 | 1;
    destination_announce(process.program, process.command);
    all_locks_release();
    if (!settings.options.no_listener) os_start_listener(report_on_request);
}

/* It is the listener that makes the heap's fork handlers fence and wake, in a program that has one thread. Those run
 * between ours. */
static void before_fork(void) {
    os_begin_heeding_sandbox();
    STORE(&has_forked_with_threads, os_has_other_threads());
}

static void begin_child(void) {
    all_locks_acquire();
    stack_totals_begin_child(LOAD(&has_forked_with_threads));
    all_locks_release();
    recorder_reseed();
    begin_process();
    os_end_heeding_sandbox();
}

/* A program may overwrite its environment, to change its title. Null for null, and if memory is short. */
static const char *copy_of(const char *text) {
    char *copy = text ? metadata_allocate(strlen(text) + 1) : NULL;
    return copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
}

static void describe_process(int argument_count, char **arguments, const struct loaded_object *executable) {
    static const char *const callback_names[] = {"__lsan_default_options", "__lsan_default_suppressions",
                                                 "__lsan_is_turned_off"};
    static struct text command;
    for (int index = 0; index < argument_count; index++) {
        text_add(&command, index > 0 ? " " : "");
        text_add(&command, arguments[index]);
    }
    process.command = command.bytes;
    process.program = module_at(executable->code.start)->number ? module_at(executable->code.start)->path : NULL;
    process.lsan_options = copy_of(os_trusted_variable(LSAN_VARIABLE));
    if (settings.options.gc == GC_LEAKS) os_find_functions(callback_names, callbacks, CALLBACK_COUNT);
}

static void watch_endings(const struct loaded_object *executable) {
    os_watch_endings(report_ending);
    char *stack = executable->is_from_go ? metadata_allocate_sparse(RAW_EXIT_STACK_SIZE) : NULL;
    if (stack) os_watch_raw_exits(executable, report_ending, stack);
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
        if (!recorder_prepare() || !destination_start()) obstacle = "there is no memory";
    }
    if (obstacle) {
        os_print_reason("recording nothing, because ", obstacle);
        return;
    }
    is_on = true;
    process.caveat = caveat.length > 0 ? caveat.bytes : NULL;
    struct loaded_object executable = os_executable();
    describe_process(argument_count, arguments, &executable);
    watch_endings(&executable);
    os_watch_raw_calls();
    pthread_atfork(before_fork, os_end_heeding_sandbox, begin_child);
    begin_process();
    recorder_start();
}
