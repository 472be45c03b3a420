#include "cli/output/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "cli/common/messages.h"
#include "cli/output/html.h"
#include "cli/output/json.h"
#include "cli/output/pprof.h"
#include "cli/output/pprof_proto.h"
#include "cli/output/saved_dump.h"

bool is_standard_output(const char *path) {
    return g_str_equal(path, "-") || g_str_equal(path, "/dev/stdout");
}

static FILE *open_stream(const char *path) {
    int file = is_standard_output(path) ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3)
                                        : open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);
    FILE *stream = file < 0 ? NULL : fdopen(file, "w");
    if (!stream) say("cannot write %s: %s", path, g_strerror(errno));
    return stream;
}

struct output_files output_files_open(const struct arguments *arguments) {
    struct output_files files = {arguments->outputs, {NULL}};
    for (enum output output = 0; output < OUTPUT_COUNT; output++) {
        if (files.paths[output] && !(files.streams[output] = open_stream(files.paths[output]))) exit(STATUS_FAILED);
    }
    return files;
}

/* What the program has written to a standard stream has to stay. A pipe cannot be emptied, and need not be. */
static void empty(FILE *stream, const char *path) {
    if (!g_str_has_prefix(path, "/dev/std") && !is_standard_output(path) && ftruncate(fileno(stream), 0) != 0)
        errno = 0;
}

static bool finish(FILE *stream, const char *path) {
    bool has_failed = ferror(stream);
    has_failed |= fclose(stream) != 0;
    if (has_failed) say("cannot write %s: %s", path, g_strerror(errno));
    return !has_failed;
}

static bool write_other_profile(const char *main_path, const struct finding *finding, enum measure measure) {
    g_autofree char *path = g_strdup_printf("%s.%" PRIu64, main_path, finding->dump->process_id);
    FILE *stream = open_stream(path);
    if (!stream) return false;
    empty(stream, path);
    write_pprof(stream, finding, measure);
    return finish(stream, path);
}

static bool write_profiles(FILE *stream, const char *path, const struct findings *findings, enum measure measure,
                           uint64_t main_id) {
    const struct finding *chosen = NULL;
    FOR_EACH (const struct finding, finding, findings->processes) {
        if (finding->dump->is_profiled && (!chosen || finding->dump->process_id == main_id)) chosen = finding;
    }
    if (!chosen) {
        say("there is no profile for %s", path);
        return false;
    }
    write_pprof(stream, chosen, measure);
    bool is_whole = true;
    FOR_EACH (const struct finding, finding, findings->processes) {
        if (finding != chosen && finding->dump->is_profiled && g_file_test(path, G_FILE_TEST_IS_REGULAR) &&
            !is_standard_output(path))
            is_whole &= write_other_profile(path, finding, measure);
    }
    return is_whole;
}

bool output_files_write(struct output_files *files, const struct findings *findings, const GPtrArray *dumps,
                        uint64_t main_id) {
    bool is_whole = true;
    for (enum output output = OUTPUT_COUNT; output-- > 0;) {
        FILE *stream = files->streams[output];
        const char *path = files->paths[output];
        if (!stream) continue;
        empty(stream, path);
        for (guint index = 0; output == DUMP_OUTPUT && index < dumps->len; index++)
            write_saved_dump(stream, g_ptr_array_index(dumps, index));
        if (output == PPROF_PROTO_OUTPUT) write_pprof_proto(stream, findings);
        if (output == JSON_OUTPUT) write_json(stream, findings);
        if (output == HTML_OUTPUT) write_html(stream, findings);
        if (output == PPROF_OUTPUT || output == PPROF_PEAK_OUTPUT)
            is_whole &=
                write_profiles(stream, path, findings, output == PPROF_OUTPUT ? LIVE_BYTES : PEAK_BYTES, main_id);
        is_whole &= finish(stream, path);
    }
    return is_whole;
}
