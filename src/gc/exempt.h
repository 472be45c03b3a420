/* Exempt blocks: those of a library that hides its pointers. The collector gives it ordinary blocks, which are roots
 * until they are freed, and the leak finder takes its blocks for roots too.
 *
 * A block is the library's if the library's code made the call. That takes no unwinding: the heap notes the return
 * address on its way to the modes, and a cache by page says whose code that is. */
#pragma once

#include "heap/modes/modes.h"
#include "os/unwind/objects.h"

enum library_role {
    UNKNOWN_ROLE,
    PLAIN_LIBRARY,
    EXEMPT_LIBRARY,
    RUNTIME_LIBRARY, /* it allocates for its callers, as strdup and operator new do */
    LOADER,
};

enum library_role role_of_library(const struct loaded_object *object);

/* From the constructor, under gc=collect. */
void exempt_start(void);

/* While this is set, whatever libc allocates on the thread is exempt. */
extern HIDDEN THREAD_LOCAL bool libc_is_exempt;

/* Bytes. No page is smaller, so all code in one such stretch is one object's. */
#define CODE_PAGE_SIZE (4 * KIB)
#define KNOWN_PAGE_COUNT 512

/* Each is a page's address plus the role of its code, or 0. */
extern HIDDEN _Atomic uintptr_t known_code_pages[KNOWN_PAGE_COUNT];

ALWAYS_INLINE _Atomic uintptr_t *known_page_for(uintptr_t code) {
    return &known_code_pages[code / CODE_PAGE_SIZE % KNOWN_PAGE_COUNT];
}

bool caller_is_exempt_slowly(void);

/* False leaves it open. */
ALWAYS_INLINE bool code_is_surely_plain(uintptr_t code) {
    return LOAD(known_page_for(code)) == round_down(code, CODE_PAGE_SIZE) + PLAIN_LIBRARY;
}

/* Of the allocation that the thread is in. */
ALWAYS_INLINE bool caller_is_exempt(void) {
    return UNLIKELY(!code_is_surely_plain(allocation_caller)) && caller_is_exempt_slowly();
}
