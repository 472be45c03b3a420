/* Protocol buffers need only two encodings here, and repeated fields may come in any order. So each string, function,
 * mapping and location is appended to the profile when it is first met. */
#include "cli/output/pprof_proto.h"

#include <zlib.h>

#include "cli/common/messages.h"
#include "cli/model/frames.h"

/* The numbers of the fields, in each message. */
enum { SAMPLE_TYPE = 1, SAMPLE, MAPPING, LOCATION, FUNCTION, STRING, TIME = 9, DURATION, PERIOD_TYPE, PERIOD };
enum { DEFAULT_SAMPLE_TYPE = 14 };
enum { TYPE_NAME = 1, TYPE_UNIT };
enum { SAMPLE_LOCATIONS = 1, SAMPLE_VALUES, SAMPLE_LABEL };
enum { LABEL_KEY = 1, LABEL_TEXT, LABEL_NUMBER };
enum { ID = 1 };
enum { MAPPING_START = 2, MAPPING_END, MAPPING_OFFSET, MAPPING_FILE, MAPPING_BUILD_ID, MAPPING_HAS_FUNCTIONS };
enum { LOCATION_MAPPING = 2, LOCATION_ADDRESS, LOCATION_LINE };
enum { LINE_FUNCTION = 1, LINE_NUMBER };
enum { FUNCTION_NAME = 2, FUNCTION_FILE = 4 };

enum { VARINT = 0, LENGTH_FIRST = 2 };

/* Each gives two sample types, NAME_objects and NAME_space. The first two are named as in Go's heap profiles. */
static const char *const metric_names[] = {"alloc", "inuse", "peak", "temporary", "leaked", "misjudged"};
#define METRIC_COUNT G_N_ELEMENTS(metric_names)

/* From 1; 0 for a measure that is left out. */
static const unsigned metric_of_measure[MEASURE_COUNT] = {
    [ALLOCATIONS] = 1,  [LIVE_BYTES] = 2,     [PEAK_BYTES] = 3, [TEMPORARY] = 4,
    [DIRECT_LEAKS] = 5, [INDIRECT_LEAKS] = 5, [MISJUDGED] = 6};

struct profile {
    GByteArray *bytes;
    bool has_metric[METRIC_COUNT];

    /* Each gives the number that a thing has in the profile. */
    GHashTable *strings;
    GHashTable *functions; /* by the numbers of its name and file */
    GHashTable *mappings;  /* by module */
    GHashTable *locations; /* by the frames of a call */
};

static void put_varint(GByteArray *bytes, uint64_t value) {
    for (; value >= 0x80; value >>= 7)
        g_byte_array_append(bytes, &(guint8){(guint8)(value | 0x80)}, 1);
    g_byte_array_append(bytes, &(guint8){(guint8)value}, 1);
}

static void put_number(GByteArray *bytes, unsigned field, uint64_t value) {
    put_varint(bytes, field << 3 | VARINT);
    put_varint(bytes, value);
}

static void put_bytes(GByteArray *bytes, unsigned field, const void *start, size_t size) {
    put_varint(bytes, field << 3 | LENGTH_FIRST);
    put_varint(bytes, size);
    g_byte_array_append(bytes, start, (guint)size);
}

/* Frees the message. */
static void put_message(GByteArray *bytes, unsigned field, GByteArray *message) {
    put_bytes(bytes, field, message->data, message->len);
    g_byte_array_unref(message);
}

static GByteArray *pair(unsigned first_field, uint64_t first, unsigned second_field, uint64_t second) {
    GByteArray *message = g_byte_array_new();
    put_number(message, first_field, first);
    put_number(message, second_field, second);
    return message;
}

/* Sets `*number`, from 1, and returns whether the key is new. */
static bool is_new(GHashTable *numbers, const void *key, uint64_t *number) {
    *number = GPOINTER_TO_SIZE(g_hash_table_lookup(numbers, key));
    if (*number) return false;
    *number = g_hash_table_size(numbers) + 1;
    return g_hash_table_insert(numbers, (void *)key, GSIZE_TO_POINTER(*number));
}

static uint64_t string_number(struct profile *profile, const char *text) {
    g_autofree char *valid = g_utf8_make_valid(text ? text : "", -1);
    uint64_t number = 0;
    if (is_new(profile->strings, g_intern_string(valid), &number))
        put_bytes(profile->bytes, STRING, valid, strlen(valid));
    return number - 1;
}

/* With no system name, pprof takes the name as it is. */
static uint64_t function_number(struct profile *profile, const struct frame *frame) {
    uint64_t name = string_number(profile, frame->function);
    uint64_t file = string_number(profile, frame->file);
    uint64_t number = 0;
    if (!is_new(profile->functions, GSIZE_TO_POINTER(file << 32 | name), &number)) return number;
    GByteArray *message = pair(ID, number, FUNCTION_NAME, name);
    put_number(message, FUNCTION_FILE, file);
    put_message(profile->bytes, FUNCTION, message);
    return number;
}

static uint64_t mapping_number(struct profile *profile, const struct module *module) {
    uint64_t number = 0;
    if (!module || !is_new(profile->mappings, module, &number)) return number;
    GByteArray *message = pair(ID, number, MAPPING_START, module->code_start);
    put_number(message, MAPPING_END, module->code_end);
    put_number(message, MAPPING_OFFSET, module->code_offset);
    put_number(message, MAPPING_FILE, string_number(profile, module->path));
    put_number(message, MAPPING_BUILD_ID, string_number(profile, module->build_id));
    put_number(message, MAPPING_HAS_FUNCTIONS, true);
    put_message(profile->bytes, MAPPING, message);
    return number;
}

static uint64_t location_number(struct profile *profile, const struct stack *stack) {
    const GArray *frames = frames_of_call(stack);
    uint64_t number = 0;
    if (!is_new(profile->locations, frames, &number)) return number;
    GByteArray *message = pair(ID, number, LOCATION_MAPPING, mapping_number(profile, stack->module));
    if (!stack->type)
        put_number(message, LOCATION_ADDRESS, (stack->module ? stack->module->bias : 0) + stack->return_address - 1);
    FOR_EACH (const struct frame, frame, frames) {
        if (frame->function)
            put_message(message, LOCATION_LINE,
                        pair(LINE_FUNCTION, function_number(profile, frame), LINE_NUMBER, frame->line));
    }
    put_message(profile->bytes, LOCATION, message);
    return number;
}

static void put_sample(struct profile *profile, const struct dump *dump, const struct stack *stack,
                       const struct amount *amounts) {
    GByteArray *locations = g_byte_array_new();
    for (; stack; stack = stack_starts_at_main(stack) ? NULL : stack->caller)
        put_varint(locations, location_number(profile, stack));
    GByteArray *values = g_byte_array_new();
    for (size_t metric = 0; metric < METRIC_COUNT; metric++) {
        if (!profile->has_metric[metric]) continue;
        put_varint(values, (uint64_t)amount_blocks(amounts[metric]));
        put_varint(values, (uint64_t)amounts[metric].bytes);
    }
    GByteArray *message = g_byte_array_new();
    put_message(message, SAMPLE_LOCATIONS, locations);
    put_message(message, SAMPLE_VALUES, values);
    if (dump)
        put_message(message, SAMPLE_LABEL,
                    pair(LABEL_KEY, string_number(profile, "pid"), LABEL_NUMBER, dump->process_id));
    put_message(profile->bytes, SAMPLE, message);
}

/* pprof takes the first mapping for the program's. */
static void put_program(struct profile *profile, const struct dump *dump) {
    g_autoptr(GList) modules = g_hash_table_get_values(dump->modules);
    for (const GList *node = modules; node; node = node->next) {
        if (g_strcmp0(((const struct module *)node->data)->path, dump->program) == 0)
            mapping_number(profile, node->data);
    }
}

static void put_samples(struct profile *profile, const struct finding *finding) {
    g_autoptr(GHashTable) by_stack = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    g_autoptr(GPtrArray) stacks = g_ptr_array_new();
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        if (!metric_of_measure[measure] || !finding->rankings[measure].rows) continue;
        FOR_EACH (const struct row, row, finding->rankings[measure].rows) {
            struct amount *amounts = g_hash_table_lookup(by_stack, row->stack);
            if (!amounts) {
                amounts = g_new0(struct amount, METRIC_COUNT);
                g_hash_table_insert(by_stack, (void *)row->stack, amounts);
                g_ptr_array_add(stacks, (void *)row->stack);
            }
            amount_add(&amounts[metric_of_measure[measure] - 1], row->amount);
        }
    }
    if (finding->dump) put_program(profile, finding->dump);
    for (guint index = 0; index < stacks->len; index++) {
        const struct stack *stack = g_ptr_array_index(stacks, index);
        put_sample(profile, finding->dump, stack, g_hash_table_lookup(by_stack, stack));
    }
}

static GByteArray *value_type(struct profile *profile, const char *name, const char *unit) {
    uint64_t name_number = string_number(profile, name);
    return pair(TYPE_NAME, name_number, TYPE_UNIT, string_number(profile, unit));
}

static void put_types(struct profile *profile, const struct finding *first, const struct finding *end) {
    for (const struct finding *finding = first; finding != end; finding++) {
        for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
            if (metric_of_measure[measure] && finding->rankings[measure].rows)
                profile->has_metric[metric_of_measure[measure] - 1] = true;
        }
    }
    for (size_t metric = 0; metric < METRIC_COUNT; metric++) {
        if (!profile->has_metric[metric]) continue;
        g_autofree char *objects = g_strconcat(metric_names[metric], "_objects", NULL);
        g_autofree char *space = g_strconcat(metric_names[metric], "_space", NULL);
        put_message(profile->bytes, SAMPLE_TYPE, value_type(profile, objects, "count"));
        put_message(profile->bytes, SAMPLE_TYPE, value_type(profile, space, "bytes"));
        if (metric + 1 == metric_of_measure[LIVE_BYTES])
            put_number(profile->bytes, DEFAULT_SAMPLE_TYPE, string_number(profile, space));
    }
}

/* The values are already scaled, as in Go's profiles, and the period only says how they were had. */
static void put_period(struct profile *profile, const struct dump *dump) {
    put_message(profile->bytes, PERIOD_TYPE, value_type(profile, "space", "bytes"));
    put_number(profile->bytes, PERIOD, MAX(dump->sample, 1));
    put_number(profile->bytes, TIME, (uint64_t)g_get_real_time() * 1000);
    if (dump->moments->len == 0) return;
    const struct moment *last = &g_array_index(dump->moments, struct moment, dump->moments->len - 1);
    put_number(profile->bytes, DURATION, last->milliseconds * 1000000);
}

static void write_gzipped(FILE *stream, GByteArray *bytes) {
    const int gzip_window_bits = MAX_WBITS + 16;
    z_stream state = {.next_in = bytes->data, .avail_in = bytes->len};
    if (deflateInit2(&state, Z_DEFAULT_COMPRESSION, Z_DEFLATED, gzip_window_bits, MAX_MEM_LEVEL, Z_DEFAULT_STRATEGY))
        fail(STATUS_FAILED, "there is no memory to compress the profile");
    for (int result = Z_OK; result == Z_OK;) {
        Bytef buffer[1 << 16];
        state.next_out = buffer;
        state.avail_out = sizeof buffer;
        result = deflate(&state, Z_FINISH);
        fwrite(buffer, 1, sizeof buffer - state.avail_out, stream);
    }
    deflateEnd(&state);
}

void write_pprof_proto(FILE *stream, const struct findings *findings) {
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    g_autoptr(GHashTable) strings = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) functions = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) mappings = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) locations = g_hash_table_new(NULL, NULL);
    struct profile profile = {bytes, {false}, strings, functions, mappings, locations};
    string_number(&profile, ""); /* the format wants it first */
    if (findings->processes->len > 0) {
        const struct finding *processes = &g_array_index(findings->processes, struct finding, 0);
        const struct finding *first = findings->is_comparison ? &findings->overall : processes;
        const struct finding *end = first + (findings->is_comparison ? 1 : findings->processes->len);
        put_types(&profile, first, end);
        put_period(&profile, processes[findings->processes->len - 1].dump);
        while (end != first) /* the program that was started ends last */
            put_samples(&profile, --end);
    }
    write_gzipped(stream, bytes);
}
