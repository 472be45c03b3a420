#include "cli/output/json.h"

#include "cli/model/frames.h"

#define JSON_VERSION 1

json_object *json_text(const char *text) {
    g_autofree char *valid = text ? g_utf8_make_valid(text, -1) : NULL;
    return valid ? json_object_new_string(valid) : NULL;
}

static void add_text(json_object *object, const char *key, const char *text) {
    json_object_object_add(object, key, json_text(text));
}

static void add_number(json_object *object, const char *key, int64_t number) {
    json_object_object_add(object, key, json_object_new_int64(number));
}

static json_object *add_array(json_object *object, const char *key) {
    json_object *array = json_object_new_array();
    json_object_object_add(object, key, array);
    return array;
}

static json_object *append_object(json_object *array) {
    json_object *object = json_object_new_object();
    json_object_array_add(array, object);
    return object;
}

static json_object *add_amount(json_object *object, struct amount amount) {
    add_number(object, "bytes", amount.bytes);
    add_number(object, "blocks", amount_blocks(amount));
    return object;
}

static void add_module(json_object *object, const struct module *module, uint64_t offset) {
    add_text(object, "module", module ? module->path : NULL);
    add_text(object, "build_id", module ? module->build_id : NULL);
    add_number(object, "offset", (int64_t)offset);
}

static json_object *json_frame(const struct frame *frame) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(NULL, NULL);
    json_object *object = g_hash_table_lookup(known, frame);
    if (!object) {
        object = json_object_new_object();
        add_text(object, "function", frame->function);
        add_text(object, "file", frame->file);
        json_object_object_add(object, "line", frame->file ? json_object_new_int64(frame->line) : NULL);
        json_object_object_add(object, "inlined", json_object_new_boolean(frame->is_inlined));
        add_module(object, frame->module, frame->offset);
        g_hash_table_insert(known, (void *)frame, object);
    }
    return json_object_get(object);
}

static void add_stack(json_object *object, const struct stack *stack) {
    add_text(object, "type", stack ? stack->type : NULL);
    json_object *array = add_array(object, "frames");
    g_autoptr(GPtrArray) frames = frames_of_stack(stack);
    for (guint index = 0; index < frames->len; index++)
        json_object_array_add(array, json_frame(g_ptr_array_index(frames, index)));
}

static void add_sides(json_object *object, struct amount change, struct amount old) {
    json_object_object_add(object, "old", add_amount(json_object_new_object(), old));
    amount_add(&change, old);
    json_object_object_add(object, "new", add_amount(json_object_new_object(), change));
}

enum scope { ONE_PROCESS, SUM, DIFFERENCE };

static json_object *json_ranking(const struct ranking *ranking, size_t row_max, enum scope scope) {
    if (!ranking->rows) return NULL;
    json_object *object = add_amount(json_object_new_object(), ranking->total);
    if (scope == DIFFERENCE) add_sides(object, ranking->total, ranking->old_total);
    json_object *array = add_array(object, "stacks");
    for (size_t index = 0; index < MIN(ranking->rows->len, row_max); index++) {
        const struct row *row = &g_array_index(ranking->rows, struct row, index);
        json_object *stack = add_amount(append_object(array), row->amount);
        if (scope == SUM) add_number(stack, "process_count", row->process_count);
        if (scope == DIFFERENCE) add_sides(stack, row->amount, row->old);
        add_stack(stack, row->stack);
    }
    add_number(object, "unlisted_stacks", (int64_t)(ranking->rows->len - json_object_array_length(array)));
    return object;
}

static json_object *add_rankings(json_object *object, const struct finding *finding, enum scope scope) {
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
        json_object_object_add(
            object, measure_names[measure],
            json_ranking(&finding->rankings[measure], measure <= MISJUDGED ? SIZE_MAX : PROFILE_ROW_MAX, scope));
    return object;
}

/* Each stack is given once, and the moments have its index. */
static json_object *json_timeline(const struct dump *dump) {
    if (dump->moments->len == 0) return NULL;
    json_object *timeline = json_object_new_object();
    json_object *moments = add_array(timeline, "moments");
    json_object *stacks = add_array(timeline, "stacks");
    g_autoptr(GHashTable) indexes = g_hash_table_new(NULL, NULL);
    FOR_EACH (const struct moment, moment, dump->moments) {
        json_object *object = append_object(moments);
        add_number(object, "milliseconds", (int64_t)moment->milliseconds);
        add_number(object, "live", moment->live_bytes);
        add_number(object, "peak", moment->peak_bytes);
        json_object_object_add(object, "rss",
                               moment->resident_bytes ? json_object_new_int64(moment->resident_bytes) : NULL);
        json_object *largest = add_array(object, "largest");
        FOR_EACH (const struct share, share, moment->shares) {
            if (!g_hash_table_contains(indexes, share->stack)) {
                g_hash_table_insert(indexes, (void *)share->stack, GUINT_TO_POINTER(g_hash_table_size(indexes)));
                add_stack(append_object(stacks), share->stack);
            }
            json_object *entry = append_object(largest);
            add_number(entry, "stack", GPOINTER_TO_UINT(g_hash_table_lookup(indexes, share->stack)));
            add_number(entry, "bytes", share->bytes);
        }
    }
    return timeline;
}

static void describe_path(json_object *object, const struct path *path) {
    json_object *root = json_object_new_object();
    json_object_object_add(object, "root", root);
    add_text(root, "kind", path->root_kind);
    add_text(root, "symbol", path_root_symbol(path, &(uint64_t){0}));
    add_module(root, path->module, path->address);
    add_number(object, "length", (int64_t)path->length);
    json_object *blocks = add_array(object, "blocks");
    FOR_EACH (const struct hop, hop, path->hops) {
        json_object *block = append_object(blocks);
        add_number(block, "bytes", (int64_t)hop->size);
        add_number(block, "pointer_offset", (int64_t)hop->offset);
        add_stack(block, hop->stack);
    }
}

json_object *json_process(const struct finding *finding) {
    const struct dump *dump = finding->dump;
    json_object *object = json_object_new_object();
    add_number(object, "pid", (int64_t)dump->process_id);
    add_text(object, "command", dump->command);
    add_text(object, "program", dump->program);
    add_text(object, "ending", dump->ending);
    add_number(object, "signal", (int64_t)dump->signal);
    add_number(object, "sample", (int64_t)dump->sample);
    json_object_object_add(object, "dry_collections",
                           dump->is_dry_run ? json_object_new_uint64(dump->dry_collections) : NULL);
    add_text(object, "refusal", dump->refusal);
    add_text(object, "caveat", dump->caveat);
    json_object *heap = json_object_new_object();
    json_object_object_add(object, "heap", heap);
    for (size_t index = 0; index < HEALTH_COUNT; index++)
        add_number(heap, health_names[index], (int64_t)dump->health[index]);
    json_object_object_add(object, "suppressed", add_amount(json_object_new_object(), finding->suppressed));
    json_object_object_add(object, "inherited", add_amount(json_object_new_object(), finding->inherited));
    return object;
}

static json_object *json_finding(const struct finding *finding) {
    json_object *object = add_rankings(json_process(finding), finding, ONE_PROCESS);
    json_object_object_add(object, "timeline", json_timeline(finding->dump));
    json_object *paths = add_array(object, "paths");
    FOR_EACH (const struct path, path, finding->dump->paths)
        describe_path(append_object(paths), path);
    return object;
}

void write_json(FILE *stream, const struct findings *findings) {
    json_object *report = json_object_new_object();
    add_text(report, "format", "pacmalloc-report");
    add_number(report, "version", JSON_VERSION);
    json_object *processes = add_array(report, "processes");
    for (guint index = 0; index < findings->processes->len; index++) {
        json_object *process = json_finding(&g_array_index(findings->processes, struct finding, index));
        add_text(process, "side", !findings->is_comparison ? NULL : index < findings->old_count ? "old" : "new");
        json_object_array_add(processes, process);
    }
    bool has_sum = !findings->is_comparison && findings->processes->len > 1;
    json_object_object_add(report, "merged",
                           has_sum ? add_rankings(json_object_new_object(), &findings->overall, SUM) : NULL);
    json_object_object_add(
        report, "diff",
        findings->is_comparison ? add_rankings(json_object_new_object(), &findings->overall, DIFFERENCE) : NULL);
    json_object *rules = add_array(report, "suppressions");
    for (guint index = 0; index < findings->rules->len; index++) {
        const struct rule *rule = g_ptr_array_index(findings->rules, index);
        json_object *object = add_amount(append_object(rules), rule->matched);
        add_text(object, "pattern", rule->pattern);
        add_text(object, "file", rule->file);
        add_number(object, "line", (int64_t)rule->line);
    }
    json_object *notes = add_array(report, "notes");
    for (guint index = 0; index < findings->notes->len; index++)
        json_object_array_add(notes, json_text(g_ptr_array_index(findings->notes, index)));
    fprintf(stream, "%s\n",
            json_object_to_json_string_ext(report, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE));
    json_object_put(report);
}
