/* What a program calls if it was compiled with GC_DEBUG. Its objects have no debugging header here, so these are the
 * plain functions; checks=full is what finds overflows. */
#include "libgc.h"

#define IGNORING_PLACE(type, name, parameters, arguments)                 \
    type GC_debug_##name(UNWRAP parameters, const char *file, int line) { \
        (void)file, (void)line;                                           \
        return GC_##name arguments;                                       \
    }
#define UNWRAP(...) __VA_ARGS__

IGNORING_PLACE(void *, malloc, (size_t size), (size))
IGNORING_PLACE(void *, malloc_atomic, (size_t size), (size))
IGNORING_PLACE(void *, malloc_uncollectable, (size_t size), (size))
IGNORING_PLACE(void *, malloc_atomic_uncollectable, (size_t size), (size))
IGNORING_PLACE(void *, malloc_ignore_off_page, (size_t size), (size))
IGNORING_PLACE(void *, malloc_atomic_ignore_off_page, (size_t size), (size))
IGNORING_PLACE(void *, malloc_stubborn, (size_t size), (size))
IGNORING_PLACE(void *, generic_or_special_malloc, (size_t size, int kind), (size, kind))
IGNORING_PLACE(void *, gcj_malloc, (size_t size, void *type), (size, type))
IGNORING_PLACE(void *, realloc, (void *object, size_t size), (object, size))
IGNORING_PLACE(char *, strdup, (const char *string), (string))
IGNORING_PLACE(char *, strndup, (const char *string, size_t most), (string, most))

#define PASSED_ON(name, parameters, arguments) \
    void GC_debug_##name parameters {          \
        GC_##name arguments;                   \
    }
#define REGISTRAR(name)                                                                                     \
    PASSED_ON(name,                                                                                         \
              (void *object, GC_finalization_proc function, void *data, GC_finalization_proc *old_function, \
               void **old_data),                                                                            \
              (object, function, data, old_function, old_data))

PASSED_ON(free, (void *object), (object))
PASSED_ON(change_stubborn, (const void *object), (object))
PASSED_ON(end_stubborn_change, (const void *object), (object))
PASSED_ON(ptr_store_and_dirty, (void *place, const void *pointer), (place, pointer))
PASSED_ON(register_displacement, (size_t offset), (offset))
REGISTRAR(register_finalizer)
REGISTRAR(register_finalizer_ignore_self)
REGISTRAR(register_finalizer_no_order)
REGISTRAR(register_finalizer_unreachable)

void *GC_debug_malloc_replacement(size_t size) {
    return GC_malloc(size);
}

void *GC_debug_realloc_replacement(void *object, size_t size) {
    return GC_realloc(object, size);
}

size_t GC_debug_header_size;

size_t GC_get_debug_header_size(void) {
    return 0;
}

static void report_different_objects(void *first, void *second) {
    (void)first, (void)second;
    libgc_fail("GC_same_obj", "pointer arithmetic has left its object");
}

void (*GC_same_obj_print_proc)(void *first, void *second) = report_different_objects;

/* These two checks always pass. */
void (*GC_is_valid_displacement_print_proc)(void *pointer);
void (*GC_is_visible_print_proc)(void *place);

void *GC_same_obj(void *first, void *second) {
    if (GC_base(first) != GC_base(second)) GC_same_obj_print_proc(first, second);
    return first;
}

void *GC_pre_incr(void **pointer, ptrdiff_t bytes) {
    return *pointer = GC_same_obj((char *)*pointer + bytes, *pointer);
}

void *GC_post_incr(void **pointer, ptrdiff_t bytes) {
    return (char *)GC_pre_incr(pointer, bytes) - bytes;
}
