#include "inspect/report/reports.h"

#include <errno.h>
#include <pthread.h>

#include "base/protocol.h"
#include "heap/modes/modes.h"
#include "heap/startup.h"
#include "inspect/record/recorder.h"
#include "inspect/record/stack_totals.h"
#include "inspect/report/dump.h"
#include "inspect/report/lines.h"
#include "os/channel.h"
#include "os/output.h"
#include "os/proc/reader.h"
#include "os/process.h"
#include "os/scheduler.h"
#include "os/stop/listener.h"
#include "os/unwind/objects.h"
#include "os/unwind/rules.h"

/* Names tried for a file, since process ids come round again. */
#define FILE_ATTEMPTS 100

static struct text command;
static const char *standing_caveat;
static uint64_t supervisor_token; /* 0 for none */
static uint64_t supervisor_secret;

/* Every lock guards these. */
static struct dump_request request;
static uint64_t requester_token;
static bool has_ended;
static bool is_written;

/* `caveat` is null, or something that every report should say. */
static void reports_prepare(int argument_count, char **arguments, const char *caveat) {
    for (int index = 0; index < argument_count; index++) {
        text_add(&command, index > 0 ? " " : "");
        text_add(&command, arguments[index]);
    }
    standing_caveat = caveat;
    os_channel_prepare();
    const char *channel = os_trusted_variable(CHANNEL_VARIABLE);
    if (!channel) return;
    supervisor_token = parse_number(&channel, 10);
    supervisor_secret = parse_number(&channel, 10);
}

static bool open_to_supervisor(void) {
    int channel = supervisor_token ? os_channel_connect(supervisor_token) : -1;
    if (channel < 0) return false;
    lines_open(channel);
    ADD_LINE("secret", NULL, supervisor_secret);
    return true;
}

/* Tells the command, if there is one, to expect a report from this process. */
static void reports_announce(void) {
    all_locks_acquire();
    has_ended = false;
    if (open_to_supervisor()) {
        lines_add("started", NULL, 0, command.bytes);
        lines_close();
    }
    all_locks_release();
}

static void prepare_request(const char *ending, int signal) {
    request = (struct dump_request){(uint64_t)os_process_id(), command.bytes, ending, signal, standing_caveat};
    is_written = false;
}

static const char *write_in_stop(const struct world *world, void *unused) {
    (void)unused;
    dump_write(&request, world, NULL);
    is_written = true;
    return NULL;
}

/* The lines are open. Returns whether all were written. */
static bool write_and_close(bool surveys, const void *live_stack) {
    const char *refusal = surveys ? trace_in_stop(write_in_stop, live_stack) : NULL;
    if (!is_written) dump_write(&request, NULL, refusal);
    return lines_close();
}

static bool open_to_requester(void) {
    int channel = os_channel_connect(requester_token);
    if (channel >= 0) lines_open(channel);
    return channel >= 0;
}

static const char *write_in_snapshot(const struct world *world, void *unused) {
    (void)unused;
    if (!open_to_requester()) return "the requester has gone";
    dump_write(&request, world, NULL);
    lines_close();
    return NULL;
}

static struct trace trace;
NOT_A_ROOT(trace);

static enum trace_state try_snapshot(uint64_t token) {
    all_locks_acquire();
    requester_token = token;
    prepare_request(NULL, 0);
    stack_totals_begin_report();
    bool has_started = trace_start(&trace, write_in_snapshot, 0, __builtin_frame_address(0));
    all_locks_release();
    if (!has_started) return TRACE_FAILED;
    while (!snapshot_is_over(&trace.snapshot))
        os_sleep(TRACE_POLL_PERIOD);
    return trace_poll(&trace);
}

static void report_on_request(uint64_t token) {
    enum trace_state state = try_snapshot(token);
    if (state == TRACE_WORTH_REPEATING) state = try_snapshot(token);
    all_locks_acquire();
    bool is_delivered = state == TRACE_DONE;
    if (!is_delivered && open_to_requester()) {
        prepare_request(NULL, 0);
        stack_totals_begin_report();
        is_delivered = write_and_close(true, __builtin_frame_address(0));
    }
    if (is_delivered) stack_totals_end_report();
    all_locks_release();
}

static bool open_file(struct text *name) {
    for (unsigned attempt = 0; attempt < FILE_ATTEMPTS; attempt++) {
        *name = (struct text){0};
        text_add(name, "pacmalloc.");
        text_add_number(name, request.process_id);
        text_add(name, attempt > 0 ? "-" : "");
        if (attempt > 0) text_add_number(name, attempt);
        text_add(name, ".dump");
        int file = os_channel_create(name->bytes);
        if (file >= 0) lines_open(file);
        if (file != -EEXIST) return file >= 0;
    }
    return false;
}

static NOINLINE void write_file(bool surveys, const void *live_stack) {
    struct text name;
    bool is_whole = open_file(&name) && write_and_close(surveys, live_stack);
    struct text message = {0};
    text_add(&message,
             is_whole ? "to read the report, run: pacmalloc show " : "no report, because this cannot be written: ");
    text_add(&message, os_channel_directory());
    text_add(&message, "/");
    text_add(&message, name.bytes);
    os_print_line(&message);
}

static NOINLINE void write_ending(const char *ending, int signal, const void *live_stack) {
    bool surveys = settings.options.gc != GC_OFF;
    prepare_request(ending, signal);
    if (open_to_supervisor()) {
        write_and_close(surveys, live_stack);
    } else {
        write_file(surveys, live_stack);
    }
}

/* The frames of exit have gaps that still hold what earlier calls left there, such as the last pointer to a block that
 * was just lost. So the stack counts from the program's last frame, with the registers that that frame had. */
bool report_ending(const char *ending, int signal) {
    static struct registers registers_of_program;
    if (locks_held > 0) return false;
    if (!trace_is_possible()) return true;
    uint64_t signal_mask = os_swap_signal_mask(ALL_BUT_LIBC_SIGNALS);
    all_locks_acquire();
    if (!has_ended) {
        has_ended = true;
        registers_capture(&registers_of_program);
        unwind_to_program(&registers_of_program);
        write_ending(ending, signal, (void *)registers_of_program.values[SP_REGISTER]);
    }
    all_locks_release();
    os_swap_signal_mask(signal_mask);
    return true;
}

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
