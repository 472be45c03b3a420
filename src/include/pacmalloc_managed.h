/* The managed heap: a generational, moving collector for language runtimes. docs/managed.md has the rules.
 *
 * A function that takes a `thread` is for the thread that attached it. Whatever can fail gives null and sets errno, or
 * returns an error number. Names that end in an underscore serve the inline functions, and are not for programs. */
#ifndef PACMALLOC_MANAGED_H
#define PACMALLOC_MANAGED_H

#include "pacmalloc.h"

#ifdef __cplusplus
extern "C" {
#endif

struct pac_managed_heap;

struct pac_managed_thread {
    uintptr_t cursor_;     /* where the next object goes */
    uintptr_t limit_;      /* 0 while the collector wants the thread at a safepoint */
    uintptr_t store_mask_; /* with the next, picks out the values that the write barrier has to see */
    uintptr_t store_tag_;
    uintptr_t is_copying_; /* the read barrier is on */
};

enum {
    PAC_MANAGED_COLLECTOR_THREAD = 1,    /* major collections run on a thread of their own */
    PAC_MANAGED_INCREMENTAL_COPYING = 2, /* they also defragment. For one thread, which reads by pac_managed_load */
    PAC_MANAGED_TORTURE_COLLECT = 4,     /* for tests: every allocation collects */
    PAC_MANAGED_TORTURE_MOVE = 8,        /* for tests: every collection moves all that it may */
};

/* Zero is every default. Later releases add fields only at the end. */
struct pac_managed_options {
    uintptr_t tag_mask; /* a word is a reference only if (word & tag_mask) == tag */
    uintptr_t tag;
    uintptr_t address_mask; /* the bits of a reference that are its address; by default 4 to 47, less tag_mask */
    size_t nursery_size;    /* bytes for each thread; by default it sizes itself */
    size_t limit;           /* bytes that the heap may hold */
    unsigned overhead;      /* garbage allowed, in per cent of the live data */
    unsigned flags;
};

/* `options` may be null. Pass sizeof *options. */
PAC_API struct pac_managed_heap *pac_managed_create(const struct pac_managed_options *options, size_t size);

/* Frees every object, and detaches the caller. No other thread may be attached. */
PAC_API void pac_managed_destroy(struct pac_managed_heap *heap);

/* A thread that exits is detached. */
PAC_API struct pac_managed_thread *pac_managed_attach(struct pac_managed_heap *heap);
PAC_API void pac_managed_detach(struct pac_managed_thread *thread);

/* C stacks and registers are roots already. The callback names the thread's others, by pac_managed_add_roots, at each
 * collection. It may run on another thread, while its own waits. */
typedef void pac_managed_root_finder(struct pac_managed_thread *thread, void *data);
PAC_API void pac_managed_set_roots(struct pac_managed_thread *thread, pac_managed_root_finder *callback, void *data);

enum pac_managed_roots {
    PAC_MANAGED_PRECISE,   /* each word is as a child is, and is updated when its object moves */
    PAC_MANAGED_AMBIGUOUS, /* any word may point into an object, which then stays where it is */
};

PAC_API void pac_managed_add_roots(struct pac_managed_thread *thread, void *words, size_t count,
                                   enum pac_managed_roots kind);

/* The one object that all threads can reach. It has one child, at offset 0. */
PAC_API void *pac_managed_shared_root(struct pac_managed_thread *thread);

/* Returns function(data). Meanwhile no collection waits for the thread, and the function must not use the heap. */
PAC_API void *pac_managed_call_blocking(struct pac_managed_thread *thread, void *(*function)(void *data), void *data);

PAC_API const struct pac_type *pac_managed_type(const void *object);

/* A pinned object does not move. It still dies when it becomes unreachable. */
PAC_API void pac_managed_pin(struct pac_managed_thread *thread, void *object, int is_pinned);

/* The same for as long as the object lives, wherever it moves. */
PAC_API size_t pac_managed_hash(struct pac_managed_thread *thread, void *object);

/* An ephemeron is an object that does not keep its key alive, and keeps its value alive only while the key is. */
PAC_API void *pac_managed_ephemeron_new(struct pac_managed_thread *thread, uintptr_t key, uintptr_t value);

/* Returns 0 once the key has died. Otherwise it sets `*key` and `*value`; either pointer may be null. */
PAC_API int pac_managed_ephemeron_get(struct pac_managed_thread *thread, void *ephemeron, uintptr_t *key,
                                      uintptr_t *value);

/* Once the object is unreachable, pac_managed_next_finalized returns it to this thread. Returns 0 or ENOMEM. */
PAC_API int pac_managed_finalize(struct pac_managed_thread *thread, void *object);

/* Null if no object is waiting. */
PAC_API void *pac_managed_next_finalized(struct pac_managed_thread *thread);

enum pac_managed_collection {
    PAC_MANAGED_MINOR,   /* empties this thread's nursery */
    PAC_MANAGED_SLICE,   /* does a short piece of a major collection, and starts one if need be */
    PAC_MANAGED_FULL,    /* frees all that is unreachable now */
    PAC_MANAGED_COMPACT, /* and slides the rest together, with all threads stopped */
    PAC_MANAGED_REORDER, /* or puts it in depth-first order, likewise */
};

/* Returns 0; or ETIMEDOUT if another thread reaches no safepoint, or ENOMEM if there is no room to reorder. */
PAC_API int pac_managed_collect(struct pac_managed_thread *thread, enum pac_managed_collection kind);

/* Stops all threads and checks every object and structure. Returns null if all is well, or else a constant string that
 * names the first broken rule. */
PAC_API const char *pac_managed_check(struct pac_managed_thread *thread);

/* Later releases add fields only at the end. */
struct pac_managed_stats {
    uint64_t minor_collections;
    uint64_t major_collections; /* that have ended */
    uint64_t compactions;       /* and reorderings */
    size_t held_bytes;          /* what `limit` caps: objects, free space and the nurseries */
    size_t live_bytes;          /* that the last major collection reached, with headers */
    uint64_t promoted_bytes;    /* so far: young objects that have become old */
    uint64_t total_pause_ns;    /* that attached threads have spent collecting */
    uint64_t longest_pause_ns;
};

/* From any thread. As pac_get_stats. */
PAC_API void pac_managed_get_stats(struct pac_managed_heap *heap, struct pac_managed_stats *stats, size_t size);

typedef uintptr_t __attribute__((__may_alias__)) pac_managed_word_;

/* How every pac_type begins. */
struct __attribute__((__may_alias__)) pac_managed_type_ {
    size_t padded_size_; /* with a header, and 15 bytes for rounding */
    uintptr_t header_;
};

enum {
    PAC_MANAGED_OLD_ = 1,
    PAC_MANAGED_TYPE_BITS_ = 0x3fff0,
    PAC_MANAGED_BYTES_SHIFT_ = 14,
    PAC_MANAGED_LOOKAHEAD_ = 8192
};

PAC_API void *pac_managed_new_(struct pac_managed_thread *thread, const struct pac_type *type, size_t extra);
PAC_API void pac_managed_store_(struct pac_managed_thread *thread, void *object, void *slot, uintptr_t value);
PAC_API uintptr_t pac_managed_load_(struct pac_managed_thread *thread, const void *slot);
PAC_API void pac_managed_poll_(struct pac_managed_thread *thread);

static inline uintptr_t pac_managed_header_(const void *object) {
    return __atomic_load_n((const pac_managed_word_ *)object - 1, __ATOMIC_RELAXED);
}

/* Bytes. Plain stores may fill a new object of up to this size, until the thread's next call to the heap. */
#define PAC_MANAGED_SMALL_MAX 8184

/* A zeroed object of the type's size and `extra` bytes, aligned to 16. The type must have no destructor. A safepoint.
 */
static inline void *pac_managed_new(struct pac_managed_thread *thread, const struct pac_type *type, size_t extra) {
    const struct pac_managed_type_ *known = (const struct pac_managed_type_ *)(const void *)type;
    size_t bytes = (known->padded_size_ + extra) & ~(size_t)15;
    uintptr_t object = thread->cursor_;
    if (__builtin_expect(
            extra > PAC_MANAGED_SMALL_MAX || object + bytes > __atomic_load_n(&thread->limit_, __ATOMIC_RELAXED), 0))
        return pac_managed_new_(thread, type, extra);
    thread->cursor_ = object + bytes;
    __builtin_prefetch((void *)(object + PAC_MANAGED_LOOKAHEAD_), 1); /* the slow path zeroes that next */
    ((pac_managed_word_ *)object)[-1] = known->header_ | bytes << PAC_MANAGED_BYTES_SHIFT_;
    if (!object) __builtin_unreachable();
    return (void *)object;
}

/* As pac_managed_type(object) == type. */
static inline int pac_managed_is(const void *object, const struct pac_type *type) {
    return (pac_managed_header_(object) & PAC_MANAGED_TYPE_BITS_) ==
           ((const struct pac_managed_type_ *)(const void *)type)->header_;
}

/* The write barrier: sets a child of the object. It never fails, and moves nothing. */
static inline void pac_managed_store(struct pac_managed_thread *thread, void *object, void *slot, uintptr_t value) {
    if (pac_managed_header_(object) & PAC_MANAGED_OLD_ && (value & thread->store_mask_) == thread->store_tag_) {
        pac_managed_store_(thread, object, slot, value);
    } else {
        __atomic_store_n((pac_managed_word_ *)slot, value, __ATOMIC_RELAXED);
    }
}

/* Reads a child. Needed only with PAC_MANAGED_INCREMENTAL_COPYING, or if another thread may be storing to it. */
static inline uintptr_t pac_managed_load(struct pac_managed_thread *thread, const void *slot) {
    if (__builtin_expect(thread->is_copying_ != 0, 0)) return pac_managed_load_(thread, slot);
    return __atomic_load_n((const pac_managed_word_ *)slot, __ATOMIC_ACQUIRE);
}

/* A safepoint, for loops that do not allocate. Needed only with several threads, or a collector thread. */
static inline void pac_managed_poll(struct pac_managed_thread *thread) {
    if (__builtin_expect(__atomic_load_n(&thread->limit_, __ATOMIC_RELAXED) == 0, 0)) pac_managed_poll_(thread);
}

#ifdef __cplusplus
}
#endif

#endif
