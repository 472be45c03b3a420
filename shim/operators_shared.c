/* The shared library's way with a failed new, and its nothrow forms. C cannot throw or catch, so both are handed to
 * the C++ runtime's own operator, which comes back to our malloc. */
#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>

#include "heap/heap.h"
#include "heap/startup.h"
#include "operators.h"
#include "symbols.h"

enum form { PLAIN, ALIGNED, NOTHROW, NOTHROW_ARRAY, NOTHROW_ALIGNED, NOTHROW_ALIGNED_ARRAY, FORM_COUNT };

static const char names[FORM_COUNT][36] = {
    "_Znwm",
    "_ZnwmSt11align_val_t",
    "_ZnwmRKSt9nothrow_t",
    "_ZnamRKSt9nothrow_t",
    "_ZnwmSt11align_val_tRKSt9nothrow_t",
    "_ZnamSt11align_val_tRKSt9nothrow_t",
};

/* Every form takes a prefix of these arguments, or has the tag in place of the alignment and ignores it. */
typedef void *any_new(size_t size, size_t alignment, const void *tag);

static const void *object_base(const void *address) {
    Dl_info info;
    return dladdr(address, &info) ? info.dli_fbase : NULL;
}

/* Looks in a loaded object and its dependencies. */
static void *find_in(const char *path, enum form form) {
    void *object = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    if (!object) return NULL;
    void *symbol = dlsym(object, names[form]);
    dlclose(object);
    return symbol && object_base(symbol) != object_base(names) ? symbol : NULL;
}

struct object_search {
    size_t to_skip;
    const char *path;
};

static int pick_object(struct dl_phdr_info *info, size_t size, void *context) {
    (void)size;
    struct object_search *search = context;
    search->path = info->dlpi_name;
    return search->to_skip-- == 0;
}

/* A runtime that came with a plug-in is outside the global scope. The caller's own is the one whose new_handler it
 * set, but after a tail call there is no telling who the caller was. */
static void *find_in_plug_ins(enum form form, const void *caller) {
    Dl_info info;
    void *symbol = dladdr(caller, &info) ? find_in(info.dli_fname, form) : NULL;
    for (size_t index = 1; !symbol; index++) {
        struct object_search search = {index, NULL};
        if (!dl_iterate_phdr(pick_object, &search)) break;
        symbol = find_in(search.path, form);
    }
    return symbol;
}

static any_new *runtime_operator(enum form form, const void *caller) {
    static void *_Atomic in_global_scope[FORM_COUNT];
    void *symbol = LOAD(&in_global_scope[form]);
    if (!symbol) {
        symbol = dlsym(RTLD_NEXT, names[form]);
        STORE(&in_global_scope[form], symbol);
    }
    return (any_new *)(uintptr_t)(symbol ? symbol : find_in_plug_ins(form, caller));
}

/* libstdc++ rounds an aligned size up without looking for overflow. This is no less impossible, and cannot wrap. */
static size_t without_overflow(size_t size) {
    return min_size(size, PTRDIFF_MAX);
}

void *operator_new_failed(size_t size, size_t alignment, const void *caller) {
    any_new *runtime_new = runtime_operator(alignment ? ALIGNED : PLAIN, caller);
    if (!runtime_new) operator_new_cannot_throw(size);
    return runtime_new(without_overflow(size), alignment, NULL);
}

static bool throwing_forms_are_ours(void) {
    enum answer { UNKNOWN, YES, NO };
    static _Atomic enum answer answer;
    if (LOAD(&answer) == UNKNOWN) STORE(&answer, operators_are_ours() ? YES : NO);
    return LOAD(&answer) == YES;
}

static void *from_malloc(size_t size, size_t alignment) {
    size = max_size(without_overflow(size), 1);
    return alignment <= GRANULE ? malloc(size) : aligned_alloc(alignment, round_up(size, alignment));
}

/* Finding a plug-in's runtime takes microseconds, so it is left for a failure, or for the program's own new. */
static void *new_nothrow(enum form form, size_t size, size_t alignment, const void *caller) {
    void *block = LOAD(&settings.operators_may_be_fast) ? heap_allocate_aligned(alignment, size)
                  : throwing_forms_are_ours()           ? from_malloc(size, alignment)
                                                        : NULL;
    if (LIKELY(block)) return block;
    any_new *runtime_new = runtime_operator(form, caller);
    return runtime_new ? runtime_new(size, alignment, names) : from_malloc(size, alignment);
}

static void *new_one_nothrow(size_t size, const void *tag) {
    (void)tag;
    return new_nothrow(NOTHROW, size, GRANULE, __builtin_return_address(0));
}

static void *new_array_nothrow(size_t size, const void *tag) {
    (void)tag;
    return new_nothrow(NOTHROW_ARRAY, size, GRANULE, __builtin_return_address(0));
}

static void *new_one_aligned_nothrow(size_t size, size_t alignment, const void *tag) {
    (void)tag;
    return new_nothrow(NOTHROW_ALIGNED, size, alignment, __builtin_return_address(0));
}

static void *new_array_aligned_nothrow(size_t size, size_t alignment, const void *tag) {
    (void)tag;
    return new_nothrow(NOTHROW_ALIGNED_ARRAY, size, alignment, __builtin_return_address(0));
}

REPLACEABLE(_ZnwmRKSt9nothrow_t, new_one_nothrow);
REPLACEABLE(_ZnamRKSt9nothrow_t, new_array_nothrow);
REPLACEABLE(_ZnwmSt11align_val_tRKSt9nothrow_t, new_one_aligned_nothrow);
REPLACEABLE(_ZnamSt11align_val_tRKSt9nothrow_t, new_array_aligned_nothrow);
