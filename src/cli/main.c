/* The pacmalloc command. docs/leaks.md and docs/profiling.md are its manual. */

#include "cli/common/messages.h"
#include "cli/model/debug_info.h"
#include "cli/model/text_file.h"
#include "cli/output/files.h"
#include "cli/output/terminal.h"
#include "cli/process/ask.h"
#include "cli/process/launch.h"
#include "cli/process/supervise.h"

/* Bytes. */
#define DUMP_SIZE_MAX ((size_t)1 << 30)

struct session {
    struct arguments arguments;
    struct suppressions suppressions;
    struct outcome outcome;
    GPtrArray *dumps;
    guint old_count; /* of the dumps, in a comparison */
};

static char *prepare_program(const struct arguments *arguments) {
    char *path = launch_find_program(arguments->operands[0]);
    const char *obstacle = launch_find_obstacle(path);
    if (obstacle) say("cannot be preloaded into %s, because %s", arguments->operands[0], obstacle);
    if (obstacle && arguments->action != RUN) exit(STATUS_FAILED);
    launch_prepare(arguments);
    return path;
}

/* As in LeakSanitizer, a check that the program will go on from is printed at once, if it finds anything. */
static bool take_dump(GString *text, enum occasion occasion, void *context) {
    struct session *session = context;
    g_autoptr(GPtrArray) dumps = g_ptr_array_new();
    dumps_parse(text, "the process's dump", dumps);
    if (occasion != AT_A_CHECK) g_ptr_array_extend(session->dumps, dumps, NULL, NULL);
    if (occasion == AT_THE_END) return false;
    g_autoptr(GPtrArray) notes = g_ptr_array_new();
    struct findings findings =
        findings_make(dumps, 0, &session->arguments.selection, session->arguments.top, &session->suppressions, notes);
    bool has_leaks = findings_have_leaks(&findings);
    if (has_leaks && occasion == AT_A_CHECK) print_findings(stderr, &findings, session->arguments.top);
    if (occasion == AT_A_CHECK) g_string_free(text, true);
    return has_leaks;
}

static void read_dumps(struct session *session, const char *path) {
    char *problem = NULL;
    GString *text = read_text_file(path, DUMP_SIZE_MAX, &problem);
    if (!text) fail(STATUS_FAILED, "%s", problem);
    guint count = session->dumps->len;
    dumps_parse(text, path, session->dumps);
    if (session->dumps->len == count) fail(STATUS_FAILED, "%s is empty", path);
    if (session->arguments.action == DIFF) session->old_count = count;
}

static void gather(struct session *session, const char *program) {
    const struct arguments *arguments = &session->arguments;
    if (program) {
        session->outcome = supervise(arguments, program, take_dump, session);
    } else if (arguments->action == REPORT) {
        int process = 0;
        GString *text = ask_process(arguments->operands[0], &process);
        debug_info_search_process(process);
        take_dump(text, AT_THE_END, session);
    }
    for (char **path = arguments->operands; arguments->action >= SHOW && *path; path++)
        read_dumps(session, *path);
}

/* A check must not pass because nothing was looked at. */
static bool is_conclusive(const struct session *session, const struct findings *findings) {
    const struct arguments *arguments = &session->arguments;
    if (session->outcome.lacks_a_report) return false;
    if (findings->processes->len == 0 && (arguments->selection.only->len > 0 || arguments->action <= PROFILE)) {
        if (session->dumps->len > 0) say("--only and --skip leave none of the programs that have reported");
        return false;
    }
    FOR_EACH (const struct finding, finding, findings->processes) {
        const struct dump *dump = finding->dump;
        if (arguments->action <= PROFILE && dump->process_id == (uint64_t)session->outcome.process_id && dump->refusal)
            return false;
        if (!arguments->fails_on_leaks || arguments->action < REPORT || dump->is_surveyed || dump->is_dry_run) continue;
        say("--fail-on-leaks cannot tell, because leaks were not sought in process %" G_GUINT64_FORMAT,
            dump->process_id);
        return false;
    }
    return true;
}

static int status_of(const struct session *session, const struct findings *findings) {
    enum action action = session->arguments.action;
    bool fails = session->arguments.fails_on_leaks;
    if ((action == LEAKS || fails) && findings_have_leaks(findings)) return STATUS_LEAKS;
    if ((action == DRY_RUN || fails) && findings_have_misjudged(findings)) return STATUS_LEAKS;
    return is_conclusive(session, findings) ? 0 : STATUS_FAILED;
}

static FILE *stream_for_text(const struct arguments *arguments) {
    for (enum output output = 0; output < OUTPUT_COUNT; output++) {
        if (arguments->outputs[output] && is_standard_output(arguments->outputs[output])) return stderr;
    }
    return arguments->action >= REPORT ? stdout : stderr;
}

int main(int count, char **words) {
    struct session session = {arguments_parse(words + MIN(count, 1)), .outcome.notes = g_ptr_array_new(),
                              .dumps = g_ptr_array_new()};
    const struct arguments *arguments = &session.arguments;
    g_autofree char *program = arguments->action <= PROFILE ? prepare_program(arguments) : NULL;
    if (arguments->action == RUN) launch_exec(program, arguments->operands);

    session.suppressions = suppressions_open(arguments->suppression_files);
    debug_info_search_also(arguments->debug_directories);
    if (program) debug_info_hold_file(program);
    struct output_files files = output_files_open(arguments);
    gather(&session, program);
    struct findings findings = findings_make(session.dumps, session.old_count, &arguments->selection, arguments->top,
                                             &session.suppressions, session.outcome.notes);
    bool is_written = output_files_write(&files, &findings, session.dumps, (uint64_t)session.outcome.process_id);
    setvbuf(stderr, NULL, _IOFBF, BUFSIZ);
    print_findings(stream_for_text(arguments), &findings, arguments->top);

    if (session.outcome.wait_status != 0) exit_as(session.outcome.wait_status);
    return is_written ? status_of(&session, &findings) : STATUS_FAILED;
}
