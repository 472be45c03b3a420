#include "blocks.h"

#include <errno.h>
#include <string.h>

#include "collection.h"
#include "gc/allocate.h"
#include "gc/space/chunk_tables.h"
#include "gc/space/large_index.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "heap/shards/shard.h"
#include "heap/slow/resize.h"
#include "heap/slow/settings.h"

/* Bytes of objects on one inline free list. */
#define LIST_BYTES (4 * KIB)

/* Bytes that a thread frees before it adds them to the total. */
#define UNCOUNTED_MAX (4 * KIB)

/* Zones for which GC_base remembers a large block: 8 GiB of them in a row. */
#define FOUND_COUNT 4096

static _Atomic size_t longest_block;
static _Atomic uint64_t freed_bytes;
static THREAD_LOCAL size_t uncounted_bytes;

/* The collector adds a byte to each request, for a pointer just past the end. A program that has no interior pointers
 * does without it, which halves the size of a pair. A size of zero wraps round, and misses. */
ALWAYS_INLINE void *try_allocate(size_t size, block_state state) {
    return gc_try_allocate(size - !GC_all_interior_pointers, state);
}

static void *out_of_memory(size_t size) {
    GC_get_warn_proc()("GC Warning: Out of Memory! %lu bytes were asked for. Returning NULL!\n", size);
    return GC_oom_fn(size);
}

static void note_long_block(size_t size) {
    for (size_t longest = LOAD(&longest_block); size > longest && !COMPARE_EXCHANGE(&longest_block, &longest, size);)
        continue;
}

/* Null on failure. */
static void *allocate_block(size_t size, size_t alignment, block_state state, bool is_padded) {
    GC_init();
    collection_catch_up();
    if (state & LASTING) collection_expect_lasting_blocks();
    void *block = gc_allocate(is_padded ? size : excess_over(size, gc_padding()), alignment, state);
    if (block && size + alignment > SMALL_MAX) note_long_block(space_block_at(block).size);
    return block;
}

/* Most misses need no more than the next part of the lease. */
static NOINLINE void *allocate_slowly(size_t size, block_state state) {
    size_t request = size - !GC_all_interior_pointers;
    if (request < SMALL_MAX && cursor_advance(&fast_cursors->of_class[request / GRANULE]))
        return gc_try_allocate(request, state);
    void *block = allocate_block(size, GRANULE, state, GC_all_interior_pointers);
    return LIKELY(block) ? block : out_of_memory(size);
}

ALWAYS_INLINE void *allocate(size_t size, block_state state) {
    void *block = try_allocate(size, state);
    return LIKELY(block) ? block : allocate_slowly(size, state);
}

static void *allocate_lasting(size_t size, block_state state) {
    collection_expect_lasting_blocks();
    return allocate(size, state | LASTING);
}

/* Null on failure. */
static void *allocate_custom(size_t size, struct prefix prefix, block_state state, bool is_padded) {
    kinds_allow_prefixes();
    size = max_size(max_size(size, 1) + sizeof prefix, size);
    struct prefix *block = gc_try_allocate_custom(size - !is_padded, state);
    if (!block) block = allocate_block(size, GRANULE, state, is_padded);
    if (block) *block++ = prefix;
    return block;
}

void *allocate_with_prefix(size_t size, struct prefix prefix) {
    void *object = allocate_custom(size, prefix, ALLOCATED | NO_SCAN | CUSTOM, GC_all_interior_pointers);
    return LIKELY(object) ? object : out_of_memory(size);
}

void *GC_malloc(size_t size) {
    return allocate(size, ALLOCATED);
}

void *GC_malloc_atomic(size_t size) {
    return allocate(size, ALLOCATED | NO_SCAN);
}

void *GC_malloc_uncollectable(size_t size) {
    return allocate_lasting(size, ALLOCATED);
}

void *GC_malloc_atomic_uncollectable(size_t size) {
    return allocate_lasting(size, ALLOCATED | NO_SCAN);
}

void *GC_malloc_kind(size_t size, int kind) {
    block_state state = kind_state((unsigned)kind, __func__);
    if (state & CUSTOM) return allocate_with_prefix(size, kind_prefix((unsigned)kind, size));
    return state & LASTING ? allocate_lasting(size, state) : allocate(size, state);
}

void *GC_generic_malloc_uncollectable(size_t size, int kind) {
    block_state state = kind_state((unsigned)kind, __func__) | LASTING;
    if (!(state & CUSTOM)) return allocate_lasting(size, state);
    collection_expect_lasting_blocks();
    void *object = allocate_custom(size, kind_prefix((unsigned)kind, size), state, GC_all_interior_pointers);
    return object ? object : out_of_memory(size);
}

/* Pointers into any part of a block count, and there is no other free list than the thread's. */
#define SAME_AS(function) __attribute__((alias(#function)))
void *GC_malloc_ignore_off_page(size_t size) SAME_AS(GC_malloc);
void *GC_malloc_stubborn(size_t size) SAME_AS(GC_malloc);
void *GC_malloc_atomic_ignore_off_page(size_t size) SAME_AS(GC_malloc_atomic);
void *GC_malloc_kind_global(size_t size, int kind) SAME_AS(GC_malloc_kind);
void *GC_generic_malloc(size_t size, int kind) SAME_AS(GC_malloc_kind);
void *GC_generic_malloc_ignore_off_page(size_t size, int kind) SAME_AS(GC_malloc_kind);
void *GC_generic_or_special_malloc(size_t size, int kind) SAME_AS(GC_malloc_kind);

/* An alignment that is no power of two means the next one. */
void *GC_memalign(size_t alignment, size_t size) {
    if (alignment <= GRANULE) return GC_malloc(size);
    alignment = alignment > REQUEST_MAX ? SIZE_MAX / 2 + 1 : 2 * bit(highest_bit(alignment - 1));
    void *block = allocate_block(size, alignment, ALLOCATED, GC_all_interior_pointers);
    return block ? block : out_of_memory(size);
}

int GC_posix_memalign(void **result, size_t alignment, size_t size) {
    if (!is_power_of_two(alignment) || alignment < sizeof(void *)) return EINVAL;
    void *block = GC_memalign(alignment, size);
    if (block) *result = block;
    return block ? 0 : ENOMEM;
}

char *GC_strndup(const char *string, size_t most) {
    size_t length = strnlen(string, most);
    char *copy = GC_malloc_atomic(length + 1);
    if (copy) *(char *)mempcpy(copy, string, length) = '\0';
    return copy;
}

char *GC_strdup(const char *string) {
    return string ? GC_strndup(string, SIZE_MAX) : NULL;
}

/* Links what the cursor has left. Each block is in a register from before it exists until it is on the list. */
static void **append_from_cursor(void **tail, size_t size, block_state state, size_t *bytes) {
    struct cursor *cursor = &fast_cursors->of_class[class_for(size) - 1];
    struct cursor copy = {
        .free_blocks = cursor->free_blocks, .first_block = cursor->first_block, .first_state = cursor->first_state};
    cursor->free_blocks = 0;
    for (; copy.free_blocks; *bytes += size)
        tail = *tail = cursor_take(&copy, size, state);
    return tail;
}

/* The list is in `*result` from its first object on, as only the program knows how to trace one of atomic objects. */
void GC_generic_malloc_many(size_t size, int kind, void **result) {
    block_state state = kind_state((unsigned)kind, __func__);
    size = max_size(round_up(max_size(size, 1), GRANULE), size);
    *result = NULL;
    void **tail = result;
    size_t bytes = 0;
    if (state & CUSTOM) {
        *result = allocate_custom(size, kind_prefix((unsigned)kind, size), state, false);
        return;
    }
    void **first = allocate_block(size, GRANULE, state, false);
    if (first) *first = NULL;
    if (first) tail = *tail = first;
    while (first && size <= SMALL_MAX && !settings.is_guarded && bytes < LIST_BYTES) {
        tail = append_from_cursor(tail, size, state, &bytes);
        if (bytes >= LIST_BYTES || !cursor_advance(&fast_cursors->of_class[class_for(size) - 1])) break;
    }
}

void *GC_malloc_many(size_t size) {
    void *list = NULL;
    GC_generic_malloc_many(max_size(size + !!GC_all_interior_pointers, size), KIND_NORMAL, &list);
    return list;
}

static bool is_live(struct collected_block block) {
    return block.state && *block.state & ALLOCATED;
}

struct collected_block block_of_object(const void *object) {
    struct collected_block block = space_block_at(object);
    if (LIKELY(block.state)) return is_live(block) && !(*block.state & CUSTOM) ? block : no_block;
    block = space_block_at((const struct prefix *)object - 1);
    return is_live(block) && *block.state & CUSTOM ? block : no_block;
}

/* Under its shard's lock, a chunk that has a state has a header. */
static struct collected_block chunk_around(const struct unit *unit, const void *address) {
    struct shard *owner = LOAD(&unit->owner);
    if (!owner) return no_block;
    lock_acquire(&owner->lock);
    struct collected_block block = LOAD(&unit->owner) == owner ? chunk_tables_block_around(unit, address) : no_block;
    lock_release(&owner->lock);
    return block;
}

static struct collected_block large_block_from(const char *start, const char *address) {
    struct collected_block block = start && start <= address ? large_index_block_at(start) : no_block;
    return block.state && bytes_between(start, address) < block.size ? block : no_block;
}

/* Only a block's first zone leads to it, so each later one remembers what was last found for it. */
static struct collected_block large_block_around(const char *address) {
    static SPARSE const char *_Atomic found[FOUND_COUNT]; /* mere hints, which pair with nothing */
    const char *_Atomic *hint = &found[(uintptr_t)address / ZONE_SIZE % FOUND_COUNT];
    struct collected_block block = large_block_from(LOAD(hint), address);
    for (size_t distance = 0; !block.state && distance < LOAD(&longest_block) + ZONE_SIZE; distance += ZONE_SIZE) {
        const struct map_entry *entry = map_entry_at(address - distance);
        const char *start = entry ? LOAD(&entry->large_start) : NULL;
        if (!start || start > address) continue;
        STORE(hint, start);
        return large_block_from(start, address);
    }
    return block;
}

/* No block unless it is live. */
static struct collected_block block_around(const void *address) {
    const struct unit *unit = unit_at(address);
    struct collected_slab *slab = collected_slab_in(unit);
    struct collected_block block = slab   ? slab_block_around(slab, address)
                                   : unit ? chunk_around(unit, address)
                                          : large_block_around(address);
    return is_live(block) ? block : no_block;
}

void *GC_base(void *address) {
    struct collected_block block = block_around(address);
    return block.state ? block.start + prefix_size(*block.state) : NULL;
}

int GC_is_heap_ptr(const void *address) {
    return unit_at(address) || large_block_around(address).state;
}

ALWAYS_INLINE struct collected_block checked_block_of(const void *object, const char *caller) {
    struct collected_slab *slab = collected_slab_in(unit_at(object));
    struct collected_block block = LIKELY(slab) ? slab_block_around(slab, object) : no_block;
    if (LIKELY(slab && block.start == object && (*block.state & (ALLOCATED | CUSTOM)) == ALLOCATED)) return block;
    block = block_of_object(object);
    if (UNLIKELY(!block.state)) libgc_fail(caller, "the address is not the start of a live object");
    return block;
}

static size_t object_size(struct collected_block block) {
    size_t size = block.size;
    if (UNLIKELY(settings.is_guarded)) gc_usable_size(block.start, &size);
    return size - prefix_size(*block.state);
}

size_t GC_size(const void *object) {
    struct collected_block block = block_around(object);
    return block.state ? object_size(block) : 0;
}

static unsigned kind_of(struct collected_block block) {
    block_state state = *block.state;
    if (state & CUSTOM) return ((const struct prefix *)(void *)block.start)->kind;
    if (state & LASTING) return state & NO_SCAN ? KIND_ATOMIC_UNCOLLECTABLE : KIND_UNCOLLECTABLE;
    return state & NO_SCAN ? KIND_ATOMIC : KIND_NORMAL;
}

int GC_get_kind_and_size(const void *object, size_t *size) {
    struct collected_block block = checked_block_of(object, __func__);
    if (size) *size = object_size(block);
    return (int)kind_of(block);
}

/* The collector has no watch on any block of a client's. */
ALWAYS_INLINE void free_block(struct collected_block block) {
    if (LIKELY(block.size <= SMALL_MAX && !settings.is_guarded)) {
        slab_classes_free(block.start);
    } else {
        gc_free(block.start);
    }
    if ((uncounted_bytes += block.size) < UNCOUNTED_MAX) return;
    FETCH_ADD(&freed_bytes, uncounted_bytes);
    uncounted_bytes = 0;
}

void GC_free(void *object) {
    if (object) free_block(checked_block_of(object, __func__));
}

/* For programs that keep free lists of their own. libgc declares these in no public header. */
GC_API void GC_incr_bytes_allocd(size_t bytes);
void GC_incr_bytes_allocd(size_t bytes) {
    pacing_note_allocated(bytes);
}

GC_API void GC_incr_bytes_freed(size_t bytes);
void GC_incr_bytes_freed(size_t bytes) {
    FETCH_ADD(&freed_bytes, bytes);
}

uint64_t bytes_freed_explicitly(void) {
    return LOAD(&freed_bytes) + uncounted_bytes;
}

static void *allocate_like(struct collected_block block, size_t size) {
    if (LIKELY(!(*block.state & (CUSTOM | LASTING)))) return allocate(size, *block.state);
    unsigned kind = kind_of(block);
    if (kind == KIND_TYPED) return allocate_with_prefix(size, *(const struct prefix *)(void *)block.start);
    return (*block.state & LASTING ? GC_generic_malloc_uncollectable : GC_malloc_kind)(size, (int)kind);
}

/* What an object gives up where it is, is cleared: it would keep other objects alive, and may be asked for again. */
void *GC_realloc(void *object, size_t size) {
    if (!object) return GC_malloc(size);
    struct collected_block block = checked_block_of(object, __func__);
    size_t old_size = object_size(block);
    if (size > 0 && size <= old_size - !!GC_all_interior_pointers && size >= old_size / 2 && !(*block.state & CUSTOM) &&
        !settings.is_guarded) {
        if (!(*block.state & NO_SCAN)) memset((char *)object + size, 0, old_size - size);
        return object;
    }
    void *moved =
        size > 0 ? allocate_like(block, settings.is_guarded ? size : with_headroom(old_size - 1, size)) : NULL;
    if (moved) memcpy(moved, object, min_size(size, old_size));
    if (moved || size == 0) free_block(block);
    return moved;
}
