#include "stand_in.h"

#include <errno.h>
#include <stddef.h>

#include "base/compiler.h"
#include "os/output.h"
#include "os/rebinding.h"

/* Each function that returns a block takes a prefix of these arguments. */
typedef void *any_allocator(uintptr_t first, uintptr_t second);

enum { MALLOC, CALLOC, REALLOC, MEMALIGN, ALIGNED_ALLOC, VALLOC, PVALLOC, ALLOCATOR_COUNT };

/* Written under the loader's lock, before any symbol leads here. */
static struct {
    struct dynamic_object library;
    any_allocator *allocators[ALLOCATOR_COUNT];
    void (*set_errno)(int error);
} own;

/* Each libc has its own errno, and ours is the first one's. */
static void *allocate(unsigned kind, uintptr_t first, uintptr_t second) {
    void *block = own.allocators[kind](first, second);
    bool was_a_free = kind == REALLOC && first != 0 && second == 0;
    if (UNLIKELY(!block) && !was_a_free) own.set_errno(errno);
    return block;
}

#define FOR_OTHER_LIBC(kind)                                       \
    static void *other_##kind(uintptr_t first, uintptr_t second) { \
        return allocate(kind, first, second);                      \
    }

FOR_OTHER_LIBC(MALLOC)
FOR_OTHER_LIBC(CALLOC)
FOR_OTHER_LIBC(REALLOC)
FOR_OTHER_LIBC(MEMALIGN)
FOR_OTHER_LIBC(ALIGNED_ALLOC)
FOR_OTHER_LIBC(VALLOC)
FOR_OTHER_LIBC(PVALLOC)

/* The names are arrays, so that start-up has nothing more to relocate. reallocarray and
 * the sized frees are absent because libc's call whichever realloc and free its namespace has. */
static const struct function {
    char name[20];
    char libc_alias[16];
} functions[] = {
    [MALLOC] = {"malloc", "__libc_malloc"},
    [CALLOC] = {"calloc", "__libc_calloc"},
    [REALLOC] = {"realloc", "__libc_realloc"},
    [MEMALIGN] = {"memalign", "__libc_memalign"},
    [ALIGNED_ALLOC] = {"aligned_alloc", ""},
    [VALLOC] = {"valloc", "__libc_valloc"},
    [PVALLOC] = {"pvalloc", "__libc_pvalloc"},
    {"free", "__libc_free"},
    {"free", "cfree"},
    {"posix_memalign", ""},
    {"malloc_usable_size", ""},
    {"mallinfo", "__libc_mallinfo"},
    {"mallinfo2", ""},
    {"mallopt", "__libc_mallopt"},
    {"malloc_trim", ""},
    {"malloc_stats", ""},
};

void stand_in_report_refusal(void) {
    os_print_reason(
        "the kernel refused mprotect, so plug-ins opened with RTLD_DEEPBIND or dlmopen get glibc's malloc, ",
        "and crash if they free our blocks: allow that call, or link them with -lpacmalloc");
}

static bool rebind(struct dynamic_object libc, const char *name, uintptr_t target) {
    return !*name || os_rebind_symbol(libc, name, target);
}

/* Goes backwards, so that a lookup on another thread cannot get our malloc and then libc's free. */
static bool rebind_all(struct dynamic_object libc, any_allocator *const allocators[ALLOCATOR_COUNT]) {
    for (size_t index = COUNT_OF(functions); index-- > 0;) {
        const struct function *function = &functions[index];
        uintptr_t target =
            index < ALLOCATOR_COUNT ? (uintptr_t)allocators[index] : dynamic_address(own.library, function->name);
        if (!rebind(libc, function->name, target) || !rebind(libc, function->libc_alias, target)) return false;
    }
    return true;
}

/* Only the first libc gets our malloc_info, as it aborts when it is handed another's FILE. */
bool stand_in_for_first_libc(struct dynamic_object libc, struct dynamic_object library) {
    own.library = library;
    for (size_t kind = 0; kind < ALLOCATOR_COUNT; kind++)
        own.allocators[kind] = (any_allocator *)dynamic_address(library, functions[kind].name);
    return rebind_all(libc, own.allocators) && rebind(libc, "malloc_info", dynamic_address(library, "malloc_info"));
}

bool stand_in_for_other_libc(struct dynamic_object libc, void (*set_errno)(int error)) {
    if (!own.set_errno) own.set_errno = set_errno;
    any_allocator *const allocators[ALLOCATOR_COUNT] = {
        other_MALLOC, other_CALLOC, other_REALLOC, other_MEMALIGN, other_ALIGNED_ALLOC, other_VALLOC, other_PVALLOC};
    bool is_rebound = rebind_all(libc, allocators);
    if (!is_rebound) stand_in_report_refusal();
    return is_rebound;
}
