/* Any bytes as a dump, with the rules and options that it carries: it is refused, or every report is written from it,
 * and from its comparison with itself. The command frees little, as it is about to exit, so leaks are not sought. */
#include <setjmp.h>

#include "cli/model/debug_info.h"
#include "cli/output/html.h"
#include "cli/output/json.h"
#include "cli/output/pprof.h"
#include "cli/output/pprof_proto.h"
#include "cli/output/saved_dump.h"
#include "cli/output/terminal.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
_Noreturn void __real_exit(int status);
_Noreturn void __wrap_exit(int status);

static jmp_buf refusal;
static bool is_reading;

void __wrap_exit(int status) {
    if (is_reading) longjmp(refusal, 1); // NOLINT(cert-err52-cpp)
    __real_exit(status);
}

static void write_reports(FILE *stream, const GPtrArray *dumps, guint old_count) {
    g_autoptr(GPtrArray) none = g_ptr_array_new();
    g_autoptr(GPtrArray) notes = g_ptr_array_new();
    struct suppressions suppressions = suppressions_open(none);
    struct findings findings =
        findings_make(dumps, old_count, &(struct selection){none, none}, 0, &suppressions, notes);
    print_findings(stream, &findings, 0);
    write_json(stream, &findings);
    write_html(stream, &findings);
    write_pprof_proto(stream, &findings);
    FOR_EACH (const struct finding, finding, findings.processes) {
        if (finding->dump->is_profiled) write_pprof(stream, finding, LIVE_BYTES);
        write_saved_dump(stream, finding->dump);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static FILE *nowhere;
    if (!nowhere) {
        nowhere = fopen("/dev/null", "we");
        g_unsetenv("DEBUGINFOD_URLS");
        debug_info_search_also(g_ptr_array_new());
    }
    GString *text = g_string_new_len((const char *)data, (gssize)size);
    GPtrArray *dumps = g_ptr_array_new();
    is_reading = true;
    if (setjmp(refusal) == 0) dumps_parse(text, "input", dumps);
    is_reading = false;
    if (dumps->len > 0) write_reports(nowhere, dumps, 0);
    if (dumps->len > 1) write_reports(nowhere, dumps, 1);
    return 0;
}
