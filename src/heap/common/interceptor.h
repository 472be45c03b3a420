/* How a higher layer sees the calls on ordinary blocks, and passes them on: to record them, or to delay a free. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/compiler.h"
#include "os/atomic.h"
#include "os/lock.h"

struct interceptor {
    /* Null to leave malloc's fast path open. Otherwise it sees what does not fit the thread's `allowance`. */
    void *(*allocate)(size_t size, size_t alignment, bool zeroed);

    /* These see every large block and watched chunk, and perhaps others. */
    void (*free)(void *block);
    void *(*reallocate)(void *block, size_t size);
    bool sees_every_free;

    /* For when an allocation has failed. Returns whether it is worth another try. May be null, as may the next. */
    bool (*reclaim)(void);

    /* Gets the `interceptor_state` of an exiting thread's cache, if that is not null. */
    void (*end_thread)(void *state);

    void (*visit_locks)(lock_visitor *visit, void *context);
};

/* Released in all_locks_add_interceptor. */
extern HIDDEN const struct interceptor *_Atomic installed_interceptor;

/* Null until there is one, and then fixed. */
static inline const struct interceptor *heap_interceptor(void) {
    return LOAD_ACQUIRE(&installed_interceptor);
}
