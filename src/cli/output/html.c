/* The page's data is for page.js alone, and names each frame once. */
#include "cli/output/html.h"

#include "cli/model/frames.h"
#include "cli/output/json.h"

/* page.html, page.css and page.js, as the build joins them. */
extern const char page_before_data[];
extern const char page_after_data[];

/* Each link is [frame, caller], and the first stands for the empty stack. One that a row refers to also has the frame
 * that labels it. Each frame is [function, place]. */
struct tables {
    json_object *frames;
    json_object *links;
    GHashTable *frame_numbers;
    GHashTable *link_numbers; /* by stack */
};

static json_object *make_array(json_object *const *members, size_t count) {
    json_object *array = json_object_new_array_ext((int)count);
    for (size_t index = 0; index < count; index++)
        json_object_array_add(array, members[index]);
    return array;
}

#define ARRAY_OF(...) make_array((json_object *[]){__VA_ARGS__}, sizeof((void *[]){__VA_ARGS__}) / sizeof(void *))

static json_object *json_size(size_t number) {
    return json_object_new_int64((int64_t)number);
}

static size_t append(json_object *array, json_object *member) {
    json_object_array_add(array, member);
    return json_object_array_length(array) - 1;
}

static size_t number_of_frame(const struct tables *tables, const struct frame *frame) {
    void *known = NULL;
    if (g_hash_table_lookup_extended(tables->frame_numbers, frame, NULL, &known)) return GPOINTER_TO_SIZE(known);
    g_autofree char *place = frame_place(frame);
    size_t number = append(tables->frames, ARRAY_OF(json_text(frame->function), json_text(place)));
    g_hash_table_insert(tables->frame_numbers, (void *)frame, GSIZE_TO_POINTER(number));
    return number;
}

static json_object *json_stack(const struct tables *tables, const struct stack *stack) {
    const struct frame *label = first_own_frame(stack);
    g_autoptr(GPtrArray) unlinked = g_ptr_array_new();
    for (; stack && !g_hash_table_contains(tables->link_numbers, stack); stack = stack->caller)
        g_ptr_array_add(unlinked, (void *)stack);
    size_t link = GPOINTER_TO_SIZE(g_hash_table_lookup(tables->link_numbers, stack));
    while (unlinked->len > 0) {
        stack = g_ptr_array_steal_index(unlinked, unlinked->len - 1);
        const GArray *frames = frames_of_call(stack);
        if (stack_starts_at_main(stack)) link = 0;
        for (guint index = frames->len; index-- > 0;)
            link = append(tables->links,
                          ARRAY_OF(json_size(number_of_frame(tables, &g_array_index(frames, struct frame, index))),
                                   json_size(link)));
        g_hash_table_insert(tables->link_numbers, (void *)stack, GSIZE_TO_POINTER(link));
    }
    if (label)
        json_object_array_put_idx(json_object_array_get_idx(tables->links, link), 2,
                                  json_size(number_of_frame(tables, label)));
    return json_size(link);
}

/* Each row is [link, bytes, blocks, processes]. */
static json_object *json_rows(const struct tables *tables, const GArray *rows) {
    json_object *array = json_object_new_array();
    FOR_EACH (const struct row, row, rows)
        append(array, ARRAY_OF(json_stack(tables, row->stack), json_object_new_int64(row->amount.bytes),
                               json_object_new_int64(amount_blocks(row->amount)), json_size(row->process_count)));
    return array;
}

/* [link, root, length, hops], where each hop is [link, bytes]. */
static json_object *json_path(const struct tables *tables, const struct path *path) {
    json_object *hops = json_object_new_array();
    FOR_EACH (const struct hop, hop, path->hops)
        append(hops, ARRAY_OF(json_stack(tables, hop->stack), json_size(hop->size)));
    g_autofree char *root = path_root_in_words(path);
    return ARRAY_OF(json_stack(tables, path->stack), json_text(root), json_size(path->length), hops);
}

/* Each moment is [milliseconds, live, peak, RSS, shares], where each share is [link, bytes]. */
static json_object *json_timeline(const struct tables *tables, const GArray *moments) {
    json_object *timeline = json_object_new_array();
    FOR_EACH (const struct moment, moment, moments) {
        json_object *shares = json_object_new_array();
        FOR_EACH (const struct share, share, moment->shares)
            append(shares, ARRAY_OF(json_stack(tables, share->stack), json_object_new_int64(share->bytes)));
        append(timeline, ARRAY_OF(json_size(moment->milliseconds), json_object_new_int64(moment->live_bytes),
                                  json_object_new_int64(moment->peak_bytes),
                                  json_object_new_int64(moment->resident_bytes), shares));
    }
    return timeline;
}

/* The page takes the rows by bytes allocated from those by calls. */
static json_object *add_rows(const struct tables *tables, json_object *object, const struct finding *finding) {
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        const GArray *rows = finding->rankings[measure].rows;
        if (rows && measure != ALLOCATED)
            json_object_object_add(object, measure_names[measure], json_rows(tables, rows));
    }
    return object;
}

static json_object *json_finding(const struct tables *tables, const struct finding *finding) {
    json_object *object = add_rows(tables, json_process(finding), finding);
    json_object *paths = json_object_new_array();
    FOR_EACH (const struct path, path, finding->dump->paths)
        append(paths, json_path(tables, path));
    json_object_object_add(object, "paths", paths);
    json_object_object_add(object, "timeline", json_timeline(tables, finding->dump->moments));
    return object;
}

void write_html(FILE *stream, const struct findings *findings) {
    struct tables tables = {json_object_new_array(), ARRAY_OF(NULL), g_hash_table_new(NULL, NULL),
                            g_hash_table_new(NULL, NULL)};
    json_object *processes = json_object_new_array();
    FOR_EACH (const struct finding, finding, findings->processes)
        append(processes, json_finding(&tables, finding));
    json_object *notes = json_object_new_array();
    for (guint index = 0; index < findings->notes->len; index++)
        append(notes, json_text(g_ptr_array_index(findings->notes, index)));
    bool has_overall = findings->is_comparison || findings->processes->len > 1;
    json_object *overall = has_overall ? add_rows(&tables, json_object_new_object(), &findings->overall) : NULL;
    json_object *old_count = findings->is_comparison ? json_size(findings->old_count) : NULL;
    json_object *data = ARRAY_OF(tables.frames, tables.links, processes, notes, overall, old_count);

    /* With no "<", nothing in it can end its element. */
    fputs(page_before_data, stream);
    for (const char *next = json_object_to_json_string_ext(data, JSON_C_TO_STRING_PLAIN); *next; next++)
        *next == '<' ? fputs("\\u003c", stream) : fputc(*next, stream);
    fputs(page_after_data, stream);
    json_object_put(data);
    g_hash_table_unref(tables.frame_numbers);
    g_hash_table_unref(tables.link_numbers);
}
