#include "cli/model/dump.h"

#include <inttypes.h>

#include "base/protocol.h"
#include "cli/common/messages.h"

#define NUMBER_MAX 7

/* Frames. The library writes no more than 512. */
#define DEPTH_MAX 4096

/* The library writes no more than 256 moments of 12 stacks, and no compiler inlines so deeply. */
#define MOMENT_MAX 4096
#define SHARE_MAX 64
#define INLINED_MAX 1024

/* Larger figures are damage, and could overflow. */
#define FIGURE_MAX (UINT64_C(1) << 60)

const char *const health_names[HEALTH_COUNT] = {"held", "live",     "cached",   "fragmented",
                                                "idle", "returned", "peak_held"};

struct reader {
    const char *source;
    size_t line_number;
    const char *line_start;
    struct dump *dump; /* null between dumps */
    uint64_t numbers[NUMBER_MAX];
    const char *text;
};

int64_t amount_blocks(struct amount amount) {
    return amount.blocks / BLOCK_PARTS + amount.blocks % BLOCK_PARTS / (BLOCK_PARTS / 2);
}

static _Noreturn void reject(const struct reader *reader, const char *cause) {
    fail(STATUS_FAILED, "%s:%zu: %s", reader->source, reader->line_number, cause);
}

static char *text_of(const struct reader *reader) {
    GString *text = g_string_new(NULL);
    for (const char *next = reader->text; *next; next++) {
        bool is_escape = *next == '\\' && next[1];
        next += is_escape;
        g_string_append_c(text, is_escape && *next == 'n' ? '\n' : is_escape && *next == 'r' ? '\r' : *next);
    }
    return g_string_free(text, false);
}

/* Null for none. */
static const char *interned_text_of(const struct reader *reader) {
    g_autofree char *text = text_of(reader);
    return *text ? g_intern_string(text) : NULL;
}

static const struct stack *stack_at(const struct reader *reader, size_t index) {
    if (reader->numbers[index] >= reader->dump->stacks->len) reject(reader, "it names a stack that has not been given");
    return g_ptr_array_index(reader->dump->stacks, reader->numbers[index]);
}

static struct module *module_at(const struct reader *reader, size_t index) {
    struct module *module = g_hash_table_lookup(reader->dump->modules, GSIZE_TO_POINTER(reader->numbers[index]));
    if (!module && reader->numbers[index] != 0) reject(reader, "it names a module that has not been given");
    return module;
}

static int64_t figure_at(const struct reader *reader, size_t index) {
    if (reader->numbers[index] > FIGURE_MAX) reject(reader, "a figure is impossibly large");
    return (int64_t)reader->numbers[index];
}

static struct amount amount_at(const struct reader *reader, size_t index) {
    return (struct amount){figure_at(reader, index), figure_at(reader, index + 1)};
}

static void read_process(const struct reader *reader) {
    reader->dump->process_id = reader->numbers[0];
    reader->dump->sample = reader->numbers[1];
    reader->dump->command = text_of(reader);
}

static void read_lineage(const struct reader *reader) {
    reader->dump->lineage = reader->numbers[0];
    reader->dump->parents_lineage = reader->numbers[1];
}

static void read_program(const struct reader *reader) {
    reader->dump->program = text_of(reader);
}

static void read_directory(const struct reader *reader) {
    reader->dump->directory = text_of(reader);
}

static void read_default_options(const struct reader *reader) {
    reader->dump->lsan_defaults = text_of(reader);
}

static void read_lsan_options(const struct reader *reader) {
    reader->dump->lsan_options = text_of(reader);
}

static void read_suppressions(const struct reader *reader) {
    reader->dump->suppressions = text_of(reader);
}

static void read_ending(const struct reader *reader) {
    reader->dump->signal = reader->numbers[0];
    reader->dump->ending = text_of(reader);
}

static void read_caveat(const struct reader *reader) {
    reader->dump->caveat = text_of(reader);
}

static void read_refusal(const struct reader *reader) {
    reader->dump->refusal = text_of(reader);
}

static void read_health(const struct reader *reader) {
    memcpy(reader->dump->health, reader->numbers, sizeof reader->dump->health);
}

static void read_profiled(const struct reader *reader) {
    reader->dump->is_profiled = true;
    reader->dump->earlier_reports = reader->numbers[0];
}

static void read_surveyed(const struct reader *reader) {
    reader->dump->is_surveyed = true;
}

static void read_module(const struct reader *reader) {
    const uint64_t *numbers = reader->numbers;
    const char *path = interned_text_of(reader);
    struct module module = {path ? path : "", NULL, numbers[1], numbers[2], numbers[3], numbers[4], numbers[0], NULL};
    g_hash_table_insert(reader->dump->modules, GSIZE_TO_POINTER(numbers[0]), g_memdup2(&module, sizeof module));
}

static void read_build_id(const struct reader *reader) {
    struct module *module = module_at(reader, 0);
    if (!module || reader->text[strspn(reader->text, "0123456789abcdef")]) reject(reader, "the build id is damaged");
    module->build_id = interned_text_of(reader);
}

/* The lines for one address go outwards, so all but the last are inlined. */
static void read_name(const struct reader *reader) {
    struct module *module = module_at(reader, 0);
    if (!module) reject(reader, "a name has no module");
    if (!module->saved_names) module->saved_names = g_hash_table_new(NULL, NULL);
    void *address = GSIZE_TO_POINTER(reader->numbers[1]);
    if (!g_hash_table_contains(module->saved_names, address))
        g_hash_table_insert(module->saved_names, address, g_array_new(false, false, sizeof(struct frame)));
    GArray *frames = reader->dump->last_named = g_hash_table_lookup(module->saved_names, address);
    if (frames->len == INLINED_MAX) reject(reader, "an address has more than " G_STRINGIFY(INLINED_MAX) " names");
    if (frames->len > 0) g_array_index(frames, struct frame, frames->len - 1).is_inlined = true;
    g_array_append_vals(frames, &(struct frame){.function = interned_text_of(reader)}, 1);
}

static void read_source(const struct reader *reader) {
    if (!reader->dump->last_named) reject(reader, "a source comes before any name");
    struct frame *frame = &g_array_index(reader->dump->last_named, struct frame, reader->dump->last_named->len - 1);
    frame->file = interned_text_of(reader);
    frame->line = (unsigned)reader->numbers[0];
}

static void add_stack(const struct reader *reader, struct stack stack) {
    stack.caller = stack_at(reader, 1);
    stack.depth = stack.caller ? stack.caller->depth + 1 : 1;
    if (reader->numbers[0] != reader->dump->stacks->len) reject(reader, "the stacks are not numbered in order");
    if (stack.depth > DEPTH_MAX) reject(reader, "a stack is impossibly deep");
    g_ptr_array_add(reader->dump->stacks, g_memdup2(&stack, sizeof stack));
}

static void read_stack(const struct reader *reader) {
    add_stack(reader, (struct stack){.module = module_at(reader, 2), .return_address = reader->numbers[3]});
}

static void read_type(const struct reader *reader) {
    g_autofree char *name = text_of(reader);
    add_stack(reader, (struct stack){.type = g_intern_string(name)});
}

static void read_site(const struct reader *reader) {
    struct amount live = amount_at(reader, 1);
    struct amount before = amount_at(reader, 5);
    struct site site = {
        stack_at(reader, 0), live, amount_at(reader, 3), {live.bytes - before.bytes, live.blocks - before.blocks}};
    g_array_append_val(reader->dump->sites, site);
}

static void read_counted(const struct reader *reader) {
    reader->dump->is_counted = true;
}

static void read_calls(const struct reader *reader) {
    struct calls calls = {stack_at(reader, 0), amount_at(reader, 1), amount_at(reader, 3)};
    g_array_append_val(reader->dump->calls, calls);
}

static struct moment *last_moment(const struct reader *reader) {
    GArray *moments = reader->dump->moments;
    return moments->len > 0 ? &g_array_index(moments, struct moment, moments->len - 1) : NULL;
}

static void read_moment(const struct reader *reader) {
    if (reader->dump->moments->len == MOMENT_MAX)
        reject(reader, "the timeline has more than " G_STRINGIFY(MOMENT_MAX) " moments");
    if (last_moment(reader) && last_moment(reader)->milliseconds > reader->numbers[0])
        reject(reader, "the timeline goes backwards");
    struct moment moment = {(uint64_t)figure_at(reader, 0), figure_at(reader, 1), figure_at(reader, 2),
                            figure_at(reader, 3), g_array_new(false, false, sizeof(struct share))};
    g_array_append_val(reader->dump->moments, moment);
}

static void read_share(const struct reader *reader) {
    if (!last_moment(reader)) reject(reader, "a share comes before any moment");
    GArray *shares = last_moment(reader)->shares;
    if (shares->len == SHARE_MAX) reject(reader, "a moment has more than " G_STRINGIFY(SHARE_MAX) " shares");
    struct share share = {stack_at(reader, 0), figure_at(reader, 1)};
    g_array_append_val(shares, share);
}

static void add_leak(const struct reader *reader, bool is_inherited) {
    struct leak leak = {stack_at(reader, 0), amount_at(reader, 1), reader->numbers[3] != 0, stack_at(reader, 4),
                        is_inherited};
    g_array_append_val(reader->dump->leaks, leak);
}

static void read_leak(const struct reader *reader) {
    add_leak(reader, false);
}

static void read_inherited(const struct reader *reader) {
    add_leak(reader, true);
}

static void read_dry_run(const struct reader *reader) {
    reader->dump->is_dry_run = true;
    reader->dump->dry_collections = reader->numbers[0];
}

static void read_misjudged(const struct reader *reader) {
    struct misjudgement misjudgement = {stack_at(reader, 0), amount_at(reader, 1)};
    g_array_append_val(reader->dump->misjudgements, misjudgement);
}

static void read_path(const struct reader *reader) {
    struct path path = {stack_at(reader, 0),  reader->numbers[1], text_of(reader),
                        module_at(reader, 2), reader->numbers[3], g_array_new(false, false, sizeof(struct hop))};
    g_array_append_val(reader->dump->paths, path);
}

static void read_hop(const struct reader *reader) {
    GArray *paths = reader->dump->paths;
    if (paths->len == 0) reject(reader, "a hop comes before any path");
    struct hop hop = {stack_at(reader, 0), reader->numbers[1], reader->numbers[2]};
    g_array_append_val(g_array_index(paths, struct path, paths->len - 1).hops, hop);
}

static const struct line_kind {
    const char *keyword;
    size_t number_count;
    void (*read)(const struct reader *reader);
} line_kinds[] = {
    {"stack", 4, read_stack},
    {"calls", 5, read_calls},
    {"name", 2, read_name},
    {"source", 1, read_source},
    {"type", 2, read_type},
    {"site", 7, read_site},
    {"leak", 5, read_leak},
    {"inherited", 5, read_inherited},
    {"share", 2, read_share},
    {"moment", 4, read_moment},
    {"hop", 3, read_hop},
    {"path", 4, read_path},
    {"module", 5, read_module},
    {"build-id", 1, read_build_id},
    {"process", 2, read_process},
    {"lineage", 2, read_lineage},
    {"program", 0, read_program},
    {"directory", 0, read_directory},
    {"lsan-defaults", 0, read_default_options},
    {"lsan-options", 0, read_lsan_options},
    {"suppressions", 0, read_suppressions},
    {"counted", 0, read_counted},
    {"ending", 1, read_ending},
    {"caveat", 0, read_caveat},
    {"refusal", 0, read_refusal},
    {"health", HEALTH_COUNT, read_health},
    {"profiled", 1, read_profiled},
    {"surveyed", 0, read_surveyed},
    {"dry-run", 1, read_dry_run},
    {"misjudged", 3, read_misjudged},
};

/* One of more digits than surely fit in 64 bits is left to the library, which stops at the largest. */
static uint64_t take_number(const char **text) {
    const ptrdiff_t safe_digits = 19;
    const char *start = *text;
    const char *next = start;
    uint64_t number = 0;
    for (; *next >= '0' && *next <= '9'; next++)
        number = number * 10 + (uint64_t)(*next - '0');
    *text = next;
    return next - start <= safe_digits ? number : g_ascii_strtoull(start, NULL, 10);
}

/* False if the line has another keyword. */
static bool split(struct reader *reader, const char *line, const char *keyword, size_t number_count) {
    for (; *keyword; keyword++, line++) {
        if (*line != *keyword) return false;
    }
    if (*line != ' ' && *line != '\0') return false;
    for (size_t index = 0; index < number_count; index++) {
        if (*line++ != ' ' || !g_ascii_isdigit(*line)) reject(reader, "a number is missing");
        reader->numbers[index] = take_number(&line);
    }
    reader->text = line + (*line == ' ');
    return true;
}

static void begin_dump(struct reader *reader, const char *line) {
    if (!split(reader, line, DUMP_MAGIC, 1)) reject(reader, "this is not a pacmalloc dump, which --save writes");
    if (reader->numbers[0] > DUMP_VERSION) reject(reader, "this dump is in a newer format: use a newer pacmalloc");
    struct dump dump = {.text.start = reader->line_start,
                        .command = "",
                        .modules = g_hash_table_new(NULL, NULL),
                        .stacks = g_ptr_array_new(),
                        .sites = g_array_new(false, false, sizeof(struct site)),
                        .calls = g_array_new(false, false, sizeof(struct calls)),
                        .moments = g_array_new(false, false, sizeof(struct moment)),
                        .leaks = g_array_new(false, false, sizeof(struct leak)),
                        .misjudgements = g_array_new(false, false, sizeof(struct misjudgement)),
                        .paths = g_array_new(false, false, sizeof(struct path))};
    g_ptr_array_add(dump.stacks, NULL);
    reader->dump = g_memdup2(&dump, sizeof dump);
}

/* A later release may add kinds of line. */
static void read_line(struct reader *reader, const char *line, GPtrArray *dumps) {
    if (!reader->dump) {
        begin_dump(reader, line);
    } else if (split(reader, line, "end", 0)) {
        reader->dump->text.end = reader->line_start;
        g_ptr_array_add(dumps, g_steal_pointer(&reader->dump));
    } else {
        const struct line_kind *kind = line_kinds;
        while (kind < line_kinds + G_N_ELEMENTS(line_kinds) && !split(reader, line, kind->keyword, kind->number_count))
            kind++;
        if (kind < line_kinds + G_N_ELEMENTS(line_kinds)) kind->read(reader);
    }
}

void dumps_parse(const GString *text, const char *source, GPtrArray *dumps) {
    struct reader reader = {.source = source};
    g_autoptr(GString) line = g_string_new(NULL);
    for (const char *next = text->str; *next; next += *next == '\n') {
        size_t length = (size_t)(strchrnul(next, '\n') - next);
        g_string_append_len(g_string_truncate(line, 0), next, (gssize)length);
        reader.line_start = next;
        next += length;
        reader.line_number++;
        if (length > 0 && g_ascii_isspace(next[-1])) g_strchomp(line->str);
        if (*line->str) read_line(&reader, line->str, dumps);
    }
    if (reader.dump) reject(&reader, "the dump is cut short");
}
