/* Modes: the collector, the recorder, the quarantine and the guard all enter the heap through one table of operations.
 *
 * They stack in levels above the slow path. A call goes to the highest mode that has an operation for it, which deals
 * with it or passes it to the level below. A mode diverts calls by closing gates, and so adds no branch to the fast
 * paths. */
#pragma once

#include <errno.h>

#include "heap/threads/threads.h"

enum mode_level {
    COLLECTOR,
    OBSERVER, /* the recorder or the quarantine */
    GUARD,
    BELOW_MODES,
};

_Static_assert(BELOW_MODES == MODE_COUNT, "each thread cache has a state for each mode");

/* For a mode that sees every call, and can serve most with no lock. These are entered by a tail call, straight from a
 * fast path's miss and before a fork or any other mode is thought of. Each passes what it cannot finish, untouched, to
 * its namesake in heap.h. Any may be null, and only one mode has them. No block is null. */
struct shortcuts {
    void *(*_Atomic allocate)(size_t size, bool zeroed);
    void (*_Atomic free)(void *block);
    void *(*_Atomic reallocate)(void *block, size_t size);
    size_t (*_Atomic usable_size)(void *block);
};

/* Any operation may be null. */
struct mode {
    /* As those of slow_path.h. The mode sees whatever misses the gates that it leaves open. That is at least each large
     * block, each tracked chunk, and each block in a hidden unit. */
    void *(*allocate)(size_t size, size_t alignment, bool zeroed);
    void (*free)(void *block);
    void *(*reallocate)(void *block, size_t size);
    size_t (*usable_size)(void *block);
    unsigned open_gates;
    const struct shortcuts *shortcuts;

    /* A typed block, by its header, has been made, has gone, or is changing its size. */
    void (*typed_block_made)(void *header);
    void (*typed_block_gone)(void *header);

    /* For when an allocation has failed. Returns whether it is worth another try. */
    bool (*reclaim)(void);
    void (*trim)(void);

    /* Gets the mode's state in an exiting thread's cache, if that is not null. */
    void (*end_thread)(void *state);

    void (*visit_locks)(lock_visitor *visit, void *context);

    /* The caller holds every lock. Adds the units that the mode has taken from the page heap to `unit_count`. */
    const char *(*check)(size_t *unit_count);
};

/* Each pointer is released in modes_install. */
struct mode_stack {
    const struct mode *_Atomic modes[MODE_COUNT];
    struct mode_calls {
        void *(*_Atomic allocate)(size_t size, size_t alignment, bool zeroed);
        void (*_Atomic free)(void *block);
        void *(*_Atomic reallocate)(void *block, size_t size);
        size_t (*_Atomic usable_size)(void *block);
    } from[MODE_COUNT + 1]; /* the highest at or below each level */
    struct shortcuts shortcuts;
};

extern HIDDEN struct mode_stack mode_stack;

/* For a mode's `allocate`: where the call returns to. That is the program's own code if the call came by tail calls
 * alone or its entry point has announced it, and otherwise ours. */
extern HIDDEN THREAD_LOCAL uintptr_t allocation_caller;

#define CALLER_IS_ANNOUNCED (UINT64_C(1) << 63)

/* For an entry point that has work left after the heap returns. It holds for the next call that reaches the modes. */
ALWAYS_INLINE void announce_allocation_caller(const void *caller) {
    allocation_caller = (uintptr_t)caller | CALLER_IS_ANNOUNCED;
}

ALWAYS_INLINE uintptr_t announced_caller_or(const void *caller) {
    uintptr_t known = allocation_caller;
    return known & CALLER_IS_ANNOUNCED ? known & ~CALLER_IS_ANNOUNCED : (uintptr_t)caller;
}

/* On the way into the modes. */
ALWAYS_INLINE void settle_allocation_caller(const void *caller) {
    allocation_caller = announced_caller_or(caller);
}

/* Null until there is one, and then fixed. */
static inline const struct mode *mode_at(enum mode_level level) {
    return LOAD_ACQUIRE(&mode_stack.modes[level]);
}

#define CALL_FROM(level, operation) LOAD_ACQUIRE(&mode_stack.from[level].operation)

/* Calls the shortcut for an operation if there is one, and otherwise the function that it falls back on. */
#define CALL_SHORTCUT(operation, fallback, ...)                                           \
    ({                                                                                    \
        __typeof__(&(fallback)) shortcut = LOAD_ACQUIRE(&mode_stack.shortcuts.operation); \
        shortcut ? shortcut(__VA_ARGS__) : fallback(__VA_ARGS__);                         \
    })

/* Unless the level has a mode already, calls `prepare`, which may be null, and installs this one. */
void modes_install(enum mode_level level, const struct mode *mode, void (*prepare)(void));

/* Call when a setting that bears on the gates has changed. */
void modes_update_gates(void);

/* Asks each mode to make room. Returns whether an allocation is worth another try. */
bool modes_reclaim(void);
void modes_trim(void);
void modes_end_thread(struct thread_cache *cache);

static inline void *or_out_of_memory(void *block) {
    if (UNLIKELY(!block)) errno = ENOMEM;
    return block;
}

/* As malloc and realloc, through the modes from `level` down, and again if one of them can make room. */
void *modes_allocate(enum mode_level level, size_t size, size_t alignment, bool zeroed);
void *modes_reallocate(enum mode_level level, void *block, size_t size);

/* Ordinary blocks: those that neither the collector nor an observer has a part in. */
static inline void *ordinary_allocate(size_t size, size_t alignment, bool zeroed) {
    return or_out_of_memory(CALL_FROM(GUARD, allocate)(size, alignment, zeroed));
}

static inline void *ordinary_reallocate(void *block, size_t size) {
    return or_out_of_memory(CALL_FROM(GUARD, reallocate)(block, size));
}

static inline void ordinary_free(void *block) {
    CALL_FROM(GUARD, free)(block);
}

static inline size_t ordinary_usable_size(void *block) {
    return CALL_FROM(GUARD, usable_size)(block);
}

/* Every lock of the heap and its modes, in the one order in which they may be taken. In between, the calling thread may
 * still use the heap, and no other thread gets past a slow path. */
void all_locks_acquire(void);
void all_locks_release(void);

/* By the calling thread. */
bool all_locks_are_held(void);

uint64_t all_locks_times_taken(void);
