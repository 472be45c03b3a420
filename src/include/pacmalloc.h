/* pacmalloc's own API. A program needs none of it to run on pacmalloc: preloading or linking replaces malloc.
 * Every function may be called from any thread. docs/api.md has the details. */
#ifndef PACMALLOC_H
#define PACMALLOC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* noplt saves a jump in each call. */
#if defined(__GNUC__) && __GNUC__ >= 6 && !defined(__clang__)
#define PAC_API __attribute__((visibility("default"), noplt))
#else
#define PAC_API __attribute__((visibility("default")))
#endif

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

/* Later releases add fields only at the end. resident_bytes is the sum of the six fields after it. */
struct pac_footprint {
    size_t resident_bytes; /* the heap's part of the process's RSS */
    size_t live_bytes;     /* the pages of live blocks that have been touched */
    size_t rounding_bytes; /* headers, and the ends of slabs and mappings that fit no block */
    size_t fragment_bytes; /* free between live blocks */
    size_t cached_bytes;   /* in freed blocks that wait on free lists */
    size_t idle_bytes;     /* in wholly free pages, kept for reuse */
    size_t metadata_bytes; /* the heap's own records */
};

/* As pac_get_stats, but it asks the kernel which pages are resident, and takes time linear in the heap's size. */
PAC_API void pac_get_footprint(struct pac_footprint *footprint, size_t size);

/* Checks the structures of the heap, in time linear in its size. Returns null if all is well, or else a constant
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

/* Typed blocks: shared by count, freed by scope, and reclaimed by the collector if they form a cycle. docs/blocks.md
 * has the rules. A block is for one thread at a time until it is published. Whatever can fail gives null, or 0 for a
 * scope, with errno set and nothing changed. */

struct pac_type;

/* Later releases add fields only at the end. A child is a field that is null, or holds one count of a block. */
struct pac_layout {
    const char *name;
    size_t size;                 /* in bytes, without any trailing array */
    const size_t *child_offsets; /* as offsetof gives them */
    size_t child_count;
    int has_trailing_children;       /* whatever follows `size` is an array of children */
    void (*destructor)(void *block); /* or null. It runs before the children are released */
};

/* Pass sizeof *layout. The type copies all that it needs, and lasts as long as the process. */
PAC_API const struct pac_type *pac_block_define(const struct pac_layout *layout, size_t layout_size);

/* A zeroed block of the type's size and `extra` bytes. Its one count is the innermost open scope's, or else the
 * caller's. */
PAC_API void *pac_block_new(const struct pac_type *type, size_t extra);

/* The physical copy: as pac_block_new, with the same bytes, and a share of each child. */
PAC_API void *pac_block_copy(const void *block);

/* The logical copy: adds a count and returns the block. These two take null, and do nothing with it. */
PAC_API void *pac_block_share(const void *block);

/* Undoes a share. If there is none, it frees the block and releases its children. */
PAC_API void pac_block_release(const void *block);

/* Returns a block to use instead, which is the caller's alone and has `extra` bytes beyond the type's size. That is the
 * block itself, perhaps moved, if it is unique. Otherwise it is a copy, which stands in for one share of the block. */
PAC_API void *pac_block_resize(void *block, size_t extra);

/* Whether there is just one count, so that its holder may change the block. */
PAC_API int pac_block_is_unique(const void *block);

PAC_API const struct pac_type *pac_block_type(const void *block);
PAC_API size_t pac_block_size(const void *block);

/* SIZE_MAX for a protected block. */
PAC_API size_t pac_block_count(const void *block);

/* The block is never freed from now on. */
PAC_API void pac_block_protect(const void *block);

/* Lets several threads at once share and release the block, and all that its children lead to. Returns the block. */
PAC_API void *pac_block_publish(const void *block);

/* Later releases add fields only at the end. */
struct pac_block_stats {
    const char *name; /* the type's, or null */
    size_t blocks;
    size_t bytes;
};

/* The live blocks of a type, or with null, of all. It walks the heap. Otherwise as pac_get_stats. */
PAC_API void pac_block_get_stats(const struct pac_type *type, struct pac_block_stats *stats, size_t size);

/* A scope belongs to the thread that opened it. */
typedef uint64_t pac_scope;

PAC_API pac_scope pac_scope_open(void);

/* Closes the scope and any inside it, and releases their count of each block that was made in them. That of `result`,
 * which may be null, goes to the enclosing scope instead, or if there is none, to the caller. Returns `result`. */
PAC_API void *pac_scope_close(pac_scope scope, const void *result);

/* Memory that lasts until the innermost open scope closes. It is aligned as malloc's is, and not zeroed. */
PAC_API void *pac_scope_scratch(size_t size);

#ifdef __cplusplus
}
#endif

#endif
