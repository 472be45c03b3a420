#include "cli/model/stack_keys.h"

#include "base/bits.h"
#include "cli/model/frames.h"

/* One step from a caller. The name is interned. */
struct step {
    guint caller;
    const char *name;
    uint64_t address;
};

static guint hash_step(const void *step) {
    const struct step *s = step;
    return (guint)(hash_mix(hash_mix(hash_mix(0, s->caller), (uintptr_t)s->name), s->address) >> 16);
}

static gboolean is_same_step(const void *first, const void *second) {
    const struct step *a = first;
    const struct step *b = second;
    return a->caller == b->caller && a->name == b->name && a->address == b->address;
}

static guint key_after(struct step step) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(hash_step, is_same_step);
    guint key = GPOINTER_TO_UINT(g_hash_table_lookup(known, &step));
    if (!key) {
        key = g_hash_table_size(known) + 1;
        g_hash_table_insert(known, g_memdup2(&step, sizeof step), GUINT_TO_POINTER(key));
    }
    return key;
}

static guint key_by_call(guint caller, const struct stack *stack) {
    const struct module *module = stack->module;
    const char *file = !module ? NULL : module->build_id ? module->build_id : module->path;
    return key_after((struct step){caller, stack->type ? stack->type : file, stack->return_address});
}

/* A compiler's copy of a function, such as f.constprop.0, is that function. A frame with no name is known only by its
 * module, less any version. */
static const char *lasting_name(const struct frame *frame) {
    static GHashTable *known;
    static GRegex *copy_suffix;
    if (!known) {
        known = g_hash_table_new(NULL, NULL);
        copy_suffix = g_regex_new("( \\[clone [^]]*]|\\.(cold|constprop|isra|part|llvm|lto_priv)(\\.\\d+)*)+$|"
                                  "(?<=\\.so)[.\\d]+$",
                                  G_REGEX_RAW, 0, NULL);
    }
    const char *name = frame->function ? frame->function : frame->module ? frame->module->path : "";
    if (!g_hash_table_contains(known, name)) {
        const char *slash = frame->function ? NULL : strrchr(name, '/');
        g_autofree char *plain = g_regex_replace_literal(copy_suffix, slash ? slash : name, -1, 0, "", 0, NULL);
        g_hash_table_insert(known, (void *)name, (void *)g_intern_string(plain));
    }
    return g_hash_table_lookup(known, name);
}

static guint key_by_functions(guint caller, const struct stack *stack) {
    const GArray *frames = frames_of_call(stack);
    if (stack_starts_at_main(stack)) caller = 0;
    for (guint index = frames->len; index-- > 0;)
        caller = key_after((struct step){caller, lasting_name(&g_array_index(frames, struct frame, index)), 0});
    return caller;
}

guint stack_key(const struct stack *stack, enum likeness likeness) {
    static GHashTable *tables[2];
    if (!tables[likeness]) tables[likeness] = g_hash_table_new(NULL, NULL);
    GHashTable *known = tables[likeness];
    g_autoptr(GPtrArray) unknown = g_ptr_array_new();
    for (; stack && !g_hash_table_contains(known, stack); stack = stack->caller)
        g_ptr_array_add(unknown, (void *)stack);
    guint key = GPOINTER_TO_UINT(g_hash_table_lookup(known, stack));
    while (unknown->len > 0) {
        stack = g_ptr_array_steal_index(unknown, unknown->len - 1);
        key = likeness == SAME_CALLS ? key_by_call(key, stack) : key_by_functions(key, stack);
        g_hash_table_insert(known, (void *)stack, GUINT_TO_POINTER(key));
    }
    return key;
}
