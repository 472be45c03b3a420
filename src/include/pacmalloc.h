/* pacmalloc's own API. A program needs none of it to run on pacmalloc: preloading or linking replaces malloc.
 * Every function may be called from any thread. docs/api.md has the details. */
#ifndef PACMALLOC_H
#define PACMALLOC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PAC_API __attribute__((visibility("default")))

/* The library's version, as "major.minor.patch". */
PAC_API const char *pac_version(void);

/* As their namesakes, but always on pacmalloc's heap, even in a process whose malloc is another allocator's. */
PAC_API void *pac_malloc(size_t size);
PAC_API void *pac_calloc(size_t count, size_t size);
PAC_API void *pac_realloc(void *block, size_t size);
PAC_API void *pac_aligned_alloc(size_t alignment, size_t size);
PAC_API void pac_free(void *block);
PAC_API size_t pac_usable_size(void *block);

/* Gives every free page within reach back to the system. Returns how many bytes that was. */
PAC_API size_t pac_trim(void);

/* Later releases add fields only at the end. held_bytes is the sum of the four fields after it. */
struct pac_stats {
    size_t held_bytes;       /* taken from the system and not given back; what limit= caps */
    size_t live_bytes;       /* in blocks that the program has not freed */
    size_t cached_bytes;     /* in freed blocks that wait on free lists */
    size_t fragment_bytes;   /* free between live blocks, or used by the heap itself */
    size_t idle_bytes;       /* in wholly free pages, kept for reuse */
    size_t peak_held_bytes;  /* the most that held_bytes has been */
    size_t large_blocks;     /* live blocks that have a mapping of their own */
    size_t large_bytes;      /* their share of live_bytes */
    size_t threads;          /* threads that have free lists now */
    uint64_t returned_bytes; /* given back to the system so far */
    uint64_t locks_taken;    /* so far, by all threads */
};

/* Fills the first `size` bytes of `stats`: pass sizeof *stats. Fields that this release lacks are zeroed. */
PAC_API void pac_get_stats(struct pac_stats *stats, size_t size);

/* Checks every structure of the heap, in time linear in its size. Returns null if all is well, or else a constant
 * string that names the first broken rule. */
PAC_API const char *pac_check_heap(void);

/* The collector. Its blocks are reclaimed once no pointer to them or into them is left; docs/collector.md says where
 * it looks. They may also be given to free and realloc. */

/* A zeroed block, or null with errno set. The second is for blocks that hold no pointers, and is never scanned. */
PAC_API void *pac_gc_malloc(size_t size);
PAC_API void *pac_gc_malloc_noscan(size_t size);

/* A full collection. On return the garbage has been reclaimed and the finalizers have run. */
PAC_API void pac_gc_collect(void);

/* No collection happens, even on request, and no finalizer starts, until each disable has had its enable. */
PAC_API void pac_gc_disable(void);
PAC_API void pac_gc_enable(void);

typedef void pac_gc_finalizer(void *block, void *data);

/* Has `finalizer` called once, after the block has become unreachable, in place of any set before. Null sets none.
 * Returns 0, or EINVAL if this is not the start of a collected block, or ENOMEM. */
PAC_API int pac_gc_set_finalizer(void *block, pac_gc_finalizer *finalizer, void *data);

/* A weak reference does not keep its block alive. It is itself collected: just drop it. */
struct pac_gc_weak;

/* Null, with errno set as above, on failure. */
PAC_API struct pac_gc_weak *pac_gc_weak_new(void *block);

/* The block, or null once it has been found unreachable or has been freed. */
PAC_API void *pac_gc_weak_get(const struct pac_gc_weak *weak);

/* Later releases add fields only at the end. */
struct pac_gc_stats {
    uint64_t collections;
    uint64_t refusals; /* collections given up because the roots could not all be accounted for */
    size_t heap_bytes; /* that collected blocks take now, with garbage and free space in their slabs */
    size_t live_bytes; /* that the last collection reached */
    uint64_t reclaimed_bytes;
    uint64_t total_pause_ns;
    uint64_t longest_pause_ns;
    uint64_t concurrent_collections; /* those of `collections` that marked while the program ran */
    uint64_t lost_cycles;            /* concurrent markings that failed or were killed, and so freed nothing */
    uint64_t throttled_ns;           /* that threads have waited, in all, so as not to outrun a marker */
};

/* As pac_get_stats. */
PAC_API void pac_gc_get_stats(struct pac_gc_stats *stats, size_t size);

#ifdef __cplusplus
}
#endif

#endif
