#include "cli/model/frames.h"

#include <inttypes.h>

static guint hash_call(const void *stack) {
    return (guint)((const struct stack *)stack)->return_address ^ g_direct_hash(((const struct stack *)stack)->module);
}

static gboolean is_same_call(const void *first, const void *second) {
    const struct stack *a = first;
    const struct stack *b = second;
    return a->module == b->module && a->return_address == b->return_address && a->type == b->type;
}

const GArray *frames_of_call(const struct stack *stack) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(hash_call, is_same_call);
    GArray *frames = g_hash_table_lookup(known, stack);
    if (frames) return frames;
    frames = g_array_new(false, true, sizeof(struct frame));
    if (stack->module) {
        debug_info_add_frames(debug_info_of(stack->module), stack->return_address - 1, frames);
    } else {
        g_array_set_size(frames, 1);
        if (stack->type) g_array_index(frames, struct frame, 0).function = g_strconcat("type ", stack->type, NULL);
    }
    FOR_EACH (struct frame, frame, frames) {
        frame->module = stack->module;
        frame->offset = stack->type ? 0 : stack->return_address - 1;
    }
    g_hash_table_insert(known, (void *)stack, frames);
    return frames;
}

/* Calls. Beyond main there are no more than these, which are libc's start-up. */
#define START_UP_DEPTH 4

static bool is_in_libc(const struct stack *stack) {
    return stack->module && g_str_has_suffix(stack->module->path, "/libc.so.6");
}

/* A stripped program's main is known by its place: _start calls into libc, which calls back. */
static bool is_called_by_start_up(const struct stack *stack) {
    const struct stack *caller = stack->caller;
    return stack->depth == START_UP_DEPTH && !is_in_libc(stack) && is_in_libc(caller) && is_in_libc(caller->caller) &&
           caller->caller->caller->module == stack->module;
}

bool stack_starts_at_main(const struct stack *stack) {
    if (is_called_by_start_up(stack)) return true;
    const GArray *frames = frames_of_call(stack);
    return stack->depth <= START_UP_DEPTH + 1 &&
           g_strcmp0(g_array_index(frames, struct frame, frames->len - 1).function, "main") == 0;
}

GPtrArray *frames_of_stack(const struct stack *stack) {
    GPtrArray *frames = g_ptr_array_new();
    if (stack && stack->type) stack = stack->caller;
    for (; stack; stack = stack_starts_at_main(stack) ? NULL : stack->caller) {
        const GArray *call = frames_of_call(stack);
        FOR_EACH (const struct frame, frame, call)
            g_ptr_array_add(frames, (void *)frame);
    }
    return frames;
}

char *frame_place(const struct frame *frame) {
    const struct module *module = frame->module;
    if (frame->file) return g_strdup_printf("%s:%u", frame->file, frame->line);
    if (!module) return frame->offset ? g_strdup_printf("0x%" PRIx64, frame->offset) : g_strdup("");
    if (!module->build_id) return g_strdup_printf("%s+0x%" PRIx64, module->path, frame->offset);
    return g_strdup_printf("%s+0x%" PRIx64 " (build id %s)", module->path, frame->offset, module->build_id);
}

const char *path_root_symbol(const struct path *path, uint64_t *offset) {
    return path->module ? debug_info_symbol(debug_info_of(path->module), path->address, offset) : NULL;
}

char *path_root_in_words(const struct path *path) {
    static const char *const kinds[][2] = {
        {"register", "a thread's register"},
        {"kernel", "a word left with the kernel or the collector"},
        {"shared", "shared memory"},
        {"main-stack", "the main thread's stack"},
        {"thread", "a thread's stack or thread-local storage"},
        {"thread-local", "thread-local storage"},
    };
    uint64_t offset = 0;
    const char *symbol = path_root_symbol(path, &offset);
    if (symbol && offset == 0) return g_strdup_printf("the static variable %s, in %s", symbol, path->module->path);
    if (symbol) return g_strdup_printf("the static variable %s+%" PRIu64 ", in %s", symbol, offset, path->module->path);
    if (path->module) return g_strdup_printf("static data at %s+0x%" PRIx64, path->module->path, path->address);
    for (size_t index = 0; index < G_N_ELEMENTS(kinds); index++) {
        if (g_str_equal(path->root_kind, kinds[index][0])) return g_strdup(kinds[index][1]);
    }
    return g_strdup_printf("the program's own mapping, at 0x%" PRIx64, path->address);
}
