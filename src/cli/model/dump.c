#include "cli/model/dump.h"

#include <inttypes.h>

#include "base/protocol.h"
#include "cli/common/messages.h"

#define NUMBER_MAX 7

/* Frames. The library writes no more than 512. */
#define DEPTH_MAX 4096

/* Larger figures are damage, and could overflow. */
#define FIGURE_MAX (UINT64_C(1) << 60)

const char *const health_names[HEALTH_COUNT] = {"held", "live",     "cached",   "fragmented",
                                                "idle", "returned", "peak_held"};

struct reader {
    const char *source;
    size_t line_number;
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

static const struct stack *stack_at(const struct reader *reader, size_t index) {
    if (reader->numbers[index] >= reader->dump->stacks->len) reject(reader, "it names a stack that has not been given");
    return g_ptr_array_index(reader->dump->stacks, reader->numbers[index]);
}

static struct module *module_at(const struct reader *reader, size_t index) {
    struct module *module = g_hash_table_lookup(reader->dump->modules, GSIZE_TO_POINTER(reader->numbers[index]));
    if (!module && reader->numbers[index] != 0) reject(reader, "it names a module that has not been given");
    return module;
}

static struct amount amount_at(const struct reader *reader, size_t index) {
    if (MAX(reader->numbers[index], reader->numbers[index + 1]) > FIGURE_MAX)
        reject(reader, "a figure is impossibly large");
    return (struct amount){(int64_t)reader->numbers[index], (int64_t)reader->numbers[index + 1]};
}

static void read_process(const struct reader *reader) {
    reader->dump->process_id = reader->numbers[0];
    reader->dump->sample = reader->numbers[1];
    reader->dump->command = text_of(reader);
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
    struct module module = {text_of(reader), NULL, numbers[1], numbers[2], numbers[3], numbers[4]};
    g_hash_table_insert(reader->dump->modules, GSIZE_TO_POINTER(numbers[0]), g_memdup2(&module, sizeof module));
}

static void read_build_id(const struct reader *reader) {
    struct module *module = module_at(reader, 0);
    if (!module || reader->text[strspn(reader->text, "0123456789abcdef")]) reject(reader, "the build id is damaged");
    module->build_id = text_of(reader);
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

static void read_leak(const struct reader *reader) {
    struct leak leak = {stack_at(reader, 0), amount_at(reader, 1), reader->numbers[3] != 0, stack_at(reader, 4)};
    g_array_append_val(reader->dump->leaks, leak);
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
    {"type", 2, read_type},
    {"site", 7, read_site},
    {"leak", 5, read_leak},
    {"hop", 3, read_hop},
    {"path", 4, read_path},
    {"module", 5, read_module},
    {"build-id", 1, read_build_id},
    {"process", 2, read_process},
    {"ending", 1, read_ending},
    {"caveat", 0, read_caveat},
    {"refusal", 0, read_refusal},
    {"health", HEALTH_COUNT, read_health},
    {"profiled", 1, read_profiled},
    {"surveyed", 0, read_surveyed},
    {"dry-run", 1, read_dry_run},
    {"misjudged", 3, read_misjudged},
};

/* False if the line has another keyword. */
static bool split(struct reader *reader, const char *line, const char *keyword, size_t number_count) {
    size_t length = strlen(keyword);
    if (strncmp(line, keyword, length) != 0 || (line[length] != ' ' && line[length] != '\0')) return false;
    char *rest = (char *)line + length;
    for (size_t index = 0; index < number_count; index++) {
        if (rest[0] != ' ' || !g_ascii_isdigit(rest[1])) reject(reader, "a number is missing");
        reader->numbers[index] = g_ascii_strtoull(rest, &rest, 10);
    }
    reader->text = rest + (*rest == ' ');
    return true;
}

static void begin_dump(struct reader *reader, const char *line) {
    if (!split(reader, line, DUMP_MAGIC, 1)) reject(reader, "this is not a pacmalloc dump, which --save writes");
    if (reader->numbers[0] > DUMP_VERSION) reject(reader, "this dump is in a newer format: use a newer pacmalloc");
    struct dump dump = {.command = "",
                        .modules = g_hash_table_new(NULL, NULL),
                        .stacks = g_ptr_array_new(),
                        .sites = g_array_new(false, false, sizeof(struct site)),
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
        size_t length = strcspn(next, "\n");
        g_string_append_len(g_string_truncate(line, 0), next, (gssize)length);
        next += length;
        reader.line_number++;
        if (*g_strchomp(line->str)) read_line(&reader, line->str, dumps);
    }
    if (reader.dump) reject(&reader, "the dump is cut short");
}
