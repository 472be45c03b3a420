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

/* Saved names are of the very file that ran. They give way only to debug information that has turned up since. */
static void add_named_frames(const struct stack *stack, GArray *frames) {
    const struct module *module = stack->module;
    const GArray *saved =
        module->saved_names ? g_hash_table_lookup(module->saved_names, GSIZE_TO_POINTER(stack->return_address)) : NULL;
    if (!saved || (module->build_id && !g_array_index(saved, struct frame, 0).file)) {
        debug_info_add_frames(debug_info_of(module), stack->return_address - 1, frames);
        if (!saved || g_array_index(frames, struct frame, 0).file) return;
    }
    g_array_append_vals(g_array_set_size(frames, 0), saved->data, saved->len);
}

const GArray *frames_of_call(const struct stack *stack) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(hash_call, is_same_call);
    GArray *frames = g_hash_table_lookup(known, stack);
    if (frames) return frames;
    frames = g_array_new(false, true, sizeof(struct frame));
    if (stack->module) {
        add_named_frames(stack, frames);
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

bool stack_is_in_libc(const struct stack *stack) {
    return stack->module && g_str_has_suffix(stack->module->path, "/libc.so.6");
}

/* A stripped program's main is known by its place: _start calls into libc, which calls back. */
static bool is_called_by_start_up(const struct stack *stack) {
    const struct stack *caller = stack->caller;
    return stack->depth == START_UP_DEPTH && !stack_is_in_libc(stack) && stack_is_in_libc(caller) &&
           stack_is_in_libc(caller->caller) && caller->caller->caller->module == stack->module;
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

static bool matches(GRegex **regex, const char *pattern, const char *text) {
    if (!*regex) *regex = g_regex_new(pattern, G_REGEX_RAW | G_REGEX_OPTIMIZE, 0, NULL);
    return text && g_regex_match(*regex, text, 0, NULL);
}

#define LIBRARY_MODULES "/(ld-linux[^/]*|lib(c|m|pthread|gcc_s|stdc\\+\\+|c\\+\\+(abi)?|std-\\w+))\\.so[.\\d]*$"
#define LIBRARY_FILES "/include/([^/]+/)?c\\+\\+/|^/rustc/|^/rust/deps/|/rustlib/src/"

/* A C++ template's name begins with its return type, and a Rust method's with "<". */
#define LIBRARY_NAMESPACES \
    "^(<|[^(<]* )?(std|__gnu_cxx|__cxxabiv1|alloc|core|hashbrown|__rustc)::|^operator new|^__(rust|rdl)_"

/* Functions that only pass a request on, as their authors usually name them. */
#define WRAPPERS                                                                                       \
    "^_*(x|z|ztry|g_|g_try_|s_|ruby_x|Perl_safesys|CRYPTO_|sqlite3_?(Mem|Db)?|Py(Mem|Object)_(Raw)?)?" \
    "([Mm]alloc|[Cc]alloc|[Rr]ealloc|zalloc|[Ss]trn?dup)(0|2|64|_n|array|_usable|Zero|Raw|NN)*(\\.|$)"

/* Frames. A wrapper this near the top of a stack has only the allocator's own helpers above it. */
#define WRAPPER_DEPTH_MAX 4

enum role { OWN = 1, LIBRARY, WRAPPER };

static enum role role_of(const struct frame *frame) {
    static GHashTable *known;
    static GRegex *regexes[4];
    if (!known) known = g_hash_table_new(NULL, NULL);
    enum role role = GPOINTER_TO_UINT(g_hash_table_lookup(known, frame));
    if (role) return role;
    bool is_library = matches(&regexes[0], LIBRARY_MODULES, frame->module ? frame->module->path : NULL) ||
                      matches(&regexes[1], LIBRARY_FILES, frame->file) ||
                      matches(&regexes[2], LIBRARY_NAMESPACES, frame->function);
    role = is_library ? LIBRARY : matches(&regexes[3], WRAPPERS, frame->function) ? WRAPPER : OWN;
    g_hash_table_insert(known, (void *)frame, GUINT_TO_POINTER(role));
    return role;
}

const struct frame *first_own_frame(const struct stack *stack) {
    const struct frame *innermost = stack ? &g_array_index(frames_of_call(stack), struct frame, 0) : NULL;
    const struct frame *own = NULL;
    for (size_t depth = 0; stack; stack = stack_starts_at_main(stack) ? NULL : stack->caller) {
        const GArray *call = frames_of_call(stack);
        FOR_EACH (const struct frame, frame, call) {
            if (own && depth >= WRAPPER_DEPTH_MAX) return own;
            if (role_of(frame) == WRAPPER) own = NULL;
            if (role_of(frame) == OWN && !own) own = frame;
            depth++;
        }
    }
    return own ? own : innermost;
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
