/* Every form but the nothrow news. The fast paths are open only while the program has replaced neither malloc nor
 * any operator; otherwise each form calls the one that the standard defines it by. */
#include "operators.h"

#include <stdlib.h>

#include "heap/heap.h"
#include "heap/modes/modes.h"
#include "os/output.h"
#include "symbols.h"

/* Reached by a tail call, so it returns to the caller of new. */
static NOINLINE void *new_from_malloc(size_t size) {
    announce_allocation_caller(__builtin_return_address(0));
    void *block = malloc(max_size(size, 1));
    return LIKELY(block) ? block : operator_new_failed(size, 0, __builtin_return_address(0));
}

static void *new_one(size_t size) {
    void *block = heap_try_allocate(FOR_OPERATORS, size);
    return LIKELY(block) ? block : new_from_malloc(size);
}

static void *new_array(size_t size) {
    void *block = heap_try_allocate(FOR_OPERATORS, size);
    return LIKELY(block) ? block : _Znwm(size);
}

static void *new_one_aligned(size_t size, size_t alignment) {
    announce_allocation_caller(__builtin_return_address(0));
    void *block = aligned_alloc(alignment, max_size(round_up(max_size(size, 1), alignment), size));
    return LIKELY(block) ? block : operator_new_failed(size, alignment, __builtin_return_address(0));
}

static void *new_array_aligned(size_t size, size_t alignment) {
    return _ZnwmSt11align_val_t(size, alignment);
}

static void delete_one(void *block) {
    if (UNLIKELY(!heap_try_free(FOR_OPERATORS, block))) free(block);
}

static void delete_array(void *block) {
    if (UNLIKELY(!heap_try_free(FOR_OPERATORS, block))) _ZdlPv(block);
}

static void delete_one_aligned(void *block, size_t alignment) {
    (void)alignment;
    free(block);
}

static void delete_array_aligned(void *block, size_t alignment) {
    _ZdlPvSt11align_val_t(block, alignment);
}

/* `extra` is a size or the nothrow tag. A size is not trusted: programs get it wrong, and glibc lets them. */
static void delete_one_with(void *block, size_t extra) {
    (void)extra;
    if (UNLIKELY(!heap_try_free(FOR_OPERATORS, block))) _ZdlPv(block);
}

static void delete_array_with(void *block, size_t extra) {
    (void)extra;
    if (UNLIKELY(!heap_try_free(FOR_OPERATORS, block))) _ZdaPv(block);
}

static void delete_one_sized_aligned(void *block, size_t size, size_t alignment) {
    (void)size;
    _ZdlPvSt11align_val_t(block, alignment);
}

static void delete_array_sized_aligned(void *block, size_t size, size_t alignment) {
    (void)size;
    _ZdaPvSt11align_val_t(block, alignment);
}

static void delete_one_aligned_nothrow(void *block, size_t alignment, const void *tag) {
    (void)tag;
    _ZdlPvSt11align_val_t(block, alignment);
}

static void delete_array_aligned_nothrow(void *block, size_t alignment, const void *tag) {
    (void)tag;
    _ZdaPvSt11align_val_t(block, alignment);
}

REPLACEABLE(_Znwm, new_one);
REPLACEABLE(_Znam, new_array);
REPLACEABLE(_ZnwmSt11align_val_t, new_one_aligned);
REPLACEABLE(_ZnamSt11align_val_t, new_array_aligned);
REPLACEABLE(_ZdlPv, delete_one);
REPLACEABLE(_ZdaPv, delete_array);
REPLACEABLE(_ZdlPvSt11align_val_t, delete_one_aligned);
REPLACEABLE(_ZdaPvSt11align_val_t, delete_array_aligned);
REPLACEABLE(_ZdlPvm, delete_one_with);
REPLACEABLE(_ZdaPvm, delete_array_with);
REPLACEABLE(_ZdlPvRKSt9nothrow_t, delete_one_with);
REPLACEABLE(_ZdaPvRKSt9nothrow_t, delete_array_with);
REPLACEABLE(_ZdlPvmSt11align_val_t, delete_one_sized_aligned);
REPLACEABLE(_ZdaPvmSt11align_val_t, delete_array_sized_aligned);
REPLACEABLE(_ZdlPvSt11align_val_tRKSt9nothrow_t, delete_one_aligned_nothrow);
REPLACEABLE(_ZdaPvSt11align_val_tRKSt9nothrow_t, delete_array_aligned_nothrow);

bool operators_are_ours(void) {
    return IS_BOUND_TO(_Znwm, new_one) && IS_BOUND_TO(_Znam, new_array) &&
           IS_BOUND_TO(_ZnwmSt11align_val_t, new_one_aligned) && IS_BOUND_TO(_ZnamSt11align_val_t, new_array_aligned) &&
           IS_BOUND_TO(_ZdlPv, delete_one) && IS_BOUND_TO(_ZdaPv, delete_array) &&
           IS_BOUND_TO(_ZdlPvSt11align_val_t, delete_one_aligned) &&
           IS_BOUND_TO(_ZdaPvSt11align_val_t, delete_array_aligned);
}

void operator_new_cannot_throw(size_t size) {
    struct text message = {0};
    text_add(&message, "operator new cannot allocate ");
    text_add_number(&message, size);
    text_add(&message, " bytes, and found no C++ runtime to throw std::bad_alloc");
    os_print_line(&message);
    abort();
}
