/* The pacmalloc command. docs/leaks.md is its manual. */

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

static char *prepare_program(const struct arguments *arguments) {
    char *path = launch_find_program(arguments->operands[0]);
    const char *obstacle = launch_find_obstacle(path);
    if (obstacle) say("cannot be preloaded into %s, because %s", arguments->operands[0], obstacle);
    if (obstacle && arguments->action != RUN) exit(STATUS_FAILED);
    launch_prepare(arguments);
    return path;
}

/* Fills `dumps` too. */
static struct outcome gather(const struct arguments *arguments, const char *program, GPtrArray *dumps) {
    struct outcome outcome = program ? supervise(program, arguments->operands)
                                     : (struct outcome){0, 0, g_string_new(NULL), g_ptr_array_new()};
    if (arguments->action == REPORT) outcome.dumps = ask_process(arguments->operands[0]);
    dumps_parse(outcome.dumps, "the process's dump", dumps);
    for (char **path = arguments->operands; arguments->action == SHOW && *path; path++) {
        g_autoptr(GString) text = read_text_file(*path, DUMP_SIZE_MAX);
        guint count = dumps->len;
        dumps_parse(text, *path, dumps);
        if (dumps->len == count) fail(STATUS_FAILED, "%s is empty", *path);
        g_string_append_printf(outcome.dumps, "%s\n", text->str);
    }
    return outcome;
}

static bool has_answered(const struct findings *findings, int process_id) {
    FOR_EACH (const struct finding, finding, findings->processes) {
        if (finding->dump->process_id == (uint64_t)process_id) return !finding->dump->refusal;
    }
    return false;
}

static FILE *stream_for_text(const struct arguments *arguments) {
    for (enum output output = 0; output < OUTPUT_COUNT; output++) {
        if (arguments->outputs[output] && is_standard_output(arguments->outputs[output])) return stderr;
    }
    return arguments->action == REPORT || arguments->action == SHOW ? stdout : stderr;
}

int main(int count, char **words) {
    struct arguments arguments = arguments_parse(words + MIN(count, 1));
    g_autofree char *program = arguments.action <= PROFILE ? prepare_program(&arguments) : NULL;
    if (arguments.action == RUN) launch_exec(program, arguments.operands);

    GArray *rules = suppressions_read(arguments.suppression_files);
    debug_info_search_also(arguments.debug_directories);
    struct output_files files = output_files_open(&arguments);
    GPtrArray *dumps = g_ptr_array_new();
    struct outcome outcome = gather(&arguments, program, dumps);
    struct findings findings = findings_make(dumps, rules, outcome.notes);
    bool is_written = output_files_write(&files, &findings, outcome.dumps, (uint64_t)outcome.process_id);
    setvbuf(stderr, NULL, _IOFBF, BUFSIZ);
    print_findings(stream_for_text(&arguments), &findings, arguments.top);

    if (outcome.wait_status != 0) exit_as(outcome.wait_status);
    if (!is_written) return STATUS_FAILED;
    if (arguments.action == LEAKS && findings_have_leaks(&findings)) return STATUS_LEAKS;
    if (arguments.action == DRY_RUN && findings_have_misjudged(&findings)) return STATUS_LEAKS;
    return !program || has_answered(&findings, outcome.process_id) ? 0 : STATUS_FAILED;
}
