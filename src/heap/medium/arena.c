#include "heap/medium/arena.h"

#include "heap/common/free_block.h"
#include "heap/common/huge_pages.h"
#include "heap/medium/region.h"
#include "heap/pages/pages.h"

/* Cutting units out of a free chunk stops the ends that are left from merging, so it is done only for a real surplus.
 * An arena keeps KEEP_BYTES free, its bonus, and a share of what it has in use: a small share if the cut is long, so
 * that the ends count for little, and a large one if it is short. */
#define KEEP_BYTES (128 * KIB)
#define LONG_CUT_MIN MIB
#define LONG_CUT_KEEP_SHARE 16
#define SHORT_CUT_KEEP_SHARE 2

/* Bytes. The bonus is what the arena had to take back after a cut, up to BONUS_MAX. It ends when EBB_BYTES have been
 * cut in a row. */
#define BONUS_MAX (4 * MIB)
#define EBB_BYTES (4 * BONUS_MAX)

/* Bytes. A free chunk this long holds a whole zone, which the system may want back, so it is always cut. */
#define KEEP_CHUNK_MAX (2 * ZONE_SIZE)

/* The shortest chunk that can cover a unit: a whole region of one unit. */
#define CUTTABLE_MIN (UNIT_SIZE - 2 * TAG_SIZE)

static bool is_surplus(const struct arena *arena, const struct chunk *chunk) {
    if (chunk_size(chunk) >= KEEP_CHUNK_MAX) return true;
    size_t share = chunk_size(chunk) >= LONG_CUT_MIN ? arena->used_bytes / LONG_CUT_KEEP_SHARE
                                                     : arena->used_bytes / SHORT_CUT_KEEP_SHARE;
    return arena->chains.free_bytes > KEEP_BYTES + arena->bonus + share;
}

static NOINLINE void cut_surplus(struct arena *arena, struct chunk *chunk) {
    size_t before = arena->region_bytes;
    region_cut(arena, chunk);
    while ((chunk = chains_longest(&arena->chains)) && is_surplus(arena, chunk) && region_cut(arena, chunk))
        continue;
    arena->cut_in_a_row += before - arena->region_bytes;
    if (arena->cut_in_a_row >= EBB_BYTES) arena->bonus = 0;
}

static void shed_surplus(struct arena *arena, struct chunk *chunk) {
    if (UNLIKELY(chunk_size(chunk) >= CUTTABLE_MIN) && is_surplus(arena, chunk)) cut_surplus(arena, chunk);
}

static NOINLINE struct chunk *grow(struct arena *arena, size_t size) {
    size_t before = arena->region_bytes;
    struct chunk *chunk = region_grow(arena, size);
    if (!chunk) return NULL;
    huge_pages_note_block(block_of(chunk), size);
    size_t regret = min_size(arena->region_bytes - before, arena->cut_in_a_row);
    arena->bonus = min_size(arena->bonus + 2 * regret, BONUS_MAX);
    arena->cut_in_a_row = 0;
    return chunk;
}

/* Makes the first `size` of `available` unchained bytes a chunk in use, and frees the rest if it can stand alone.
 * The chunk after those bytes is not free. */
static void occupy(struct arena *arena, struct chunk *chunk, size_t size, size_t available) {
    if (available - size < CHUNK_MIN) size = available;
    write_header(chunk, size, arena->number);
    arena->used_bytes += size;
    struct chunk *rest = chunk_at(chunk, (ptrdiff_t)size);
    rest->preceded_by = USED_CHUNK;
    if (size < available) chains_add(&arena->chains, rest, available - size, arena->number);
}

/* Takes a chunk just occupied, and the tags of whatever follows it, out of the fresh stretch. Returns their overlap. */
static struct zeroes consume_fresh(struct arena *arena, struct chunk *chunk) {
    char *end = (char *)next_chunk(chunk);
    struct zeroes fresh = arena->fresh;
    if (LIKELY(end + CHUNK_MIN <= fresh.start || (char *)chunk >= fresh.end)) return (struct zeroes){NULL, NULL};
    arena->fresh.start = end + CHUNK_MIN;
    return (struct zeroes){fresh.start > (char *)chunk + CHUNK_MIN ? fresh.start : (char *)chunk + CHUNK_MIN,
                           fresh.end < end ? fresh.end : end};
}

/* Frees the front of an unchained chunk, so that the block of what is left is aligned. */
static struct chunk *skip_to_alignment(struct arena *arena, struct chunk *chunk, size_t alignment) {
    if (is_aligned(block_of(chunk), alignment)) return chunk;
    struct chunk *aligned = chunk_of(align_up((char *)block_of(chunk) + CHUNK_MIN, alignment));
    chains_add(&arena->chains, chunk, bytes_between(chunk, aligned), arena->number);
    return aligned;
}

/* An aligned block needs slack, unless a chunk of its own size happens to be aligned, as a freed one of its kind is. */
static struct chunk *find_fit(struct arena *arena, size_t size, size_t alignment) {
    struct chunk *chunk = chains_good_fit(&arena->chains, size);
    if (UNLIKELY(alignment > GRANULE) && !(chunk && is_aligned(block_of(chunk), alignment))) {
        size += alignment + CHUNK_MIN;
        chunk = chains_good_fit(&arena->chains, size);
    }
    return chunk ? chunk : grow(arena, size);
}

void *arena_allocate(struct arena *arena, size_t size, size_t alignment, struct zeroes *zeroes) {
    struct chunk *chunk = find_fit(arena, size, alignment);
    if (!chunk) return NULL;
    struct chunk *end = next_chunk(chunk);
    chains_remove(&arena->chains, chunk);
    chunk = skip_to_alignment(arena, chunk, alignment);
    occupy(arena, chunk, size, bytes_between(chunk, end));
    struct zeroes fresh = consume_fresh(arena, chunk);
    if (zeroes) *zeroes = fresh;
    return clear_cookie(block_of(chunk));
}

size_t arena_carve_after(struct arena *arena, struct chunk *chunk, size_t most) {
    size_t size = chunk_size(chunk);
    struct chunk *next = next_chunk(chunk);
    if (!is_free(next) || chunk_size(next) < size + CHUNK_MIN) return 0;
    size_t count = min_size(most, (uint32_t)(chunk_size(next) - CHUNK_MIN) / (uint32_t)size);
    struct chunk *end = next_chunk(next);
    chains_remove(&arena->chains, next);
    for (size_t index = 0; index < count; index++) {
        chunk = next;
        write_header(chunk, size, arena->number);
        next = next_chunk(chunk);
        next->preceded_by = USED_CHUNK;
        consume_fresh(arena, chunk);
    }
    arena->used_bytes += count * size;
    chains_add(&arena->chains, next, bytes_between(next, end), arena->number);
    return count;
}

void arena_free(struct arena *arena, struct chunk *chunk) {
    arena->used_bytes -= chunk_size(chunk);
    struct chunk *end = verified(next_chunk(chunk));
    if (UNLIKELY(end->preceded_by != USED_CHUNK)) report_misuse(BROKEN_TAG, block_of(end));
    if (is_free(end)) {
        chains_remove(&arena->chains, end);
        end = next_chunk(end);
    }
    if (chunk->preceded_by == FREE_CHUNK) {
        /* The header outlives the merge, and so tells a second free of this block for what it is. */
        write_header(chunk, chunk_size(chunk) | CHUNK_IS_FREE, arena->number);
        chunk = free_chunk_before(chunk);
        chains_remove(&arena->chains, chunk);
    } else if (UNLIKELY(chunk->preceded_by != USED_CHUNK) && !follows_prologue(chunk)) {
        report_misuse(BROKEN_TAG, block_of(chunk));
    }
    chains_add(&arena->chains, chunk, bytes_between(chunk, end), arena->number);
    shed_surplus(arena, chunk);
}

/* The header after a chunk and the free chunk that may follow it. */
static struct chunk *end_of_room(struct chunk *chunk) {
    struct chunk *next = verified(next_chunk(chunk));
    return is_free(next) ? verified(next_chunk(next)) : next;
}

bool arena_resize(struct arena *arena, struct chunk *chunk, size_t least, size_t wanted) {
    struct chunk *end = end_of_room(chunk);
    if (bytes_between(chunk, end) < least && is_sentinel(end)) {
        region_extend(arena, wanted - bytes_between(chunk, end), wanted, (char *)(end + 1));
        end = end_of_room(chunk);
    }
    size_t available = bytes_between(chunk, end);
    if (available < least) return false;
    if (next_chunk(chunk) != end) chains_remove(&arena->chains, next_chunk(chunk));
    arena->used_bytes -= chunk_size(chunk);
    occupy(arena, chunk, min_size(wanted, available), available);
    consume_fresh(arena, chunk);
    struct chunk *rest = next_chunk(chunk);
    if (rest != end) shed_surplus(arena, rest);
    return true;
}

void arena_give_up_units(struct arena *arena) {
    struct chunk *chunk = chains_next(&arena->chains, NULL, CUTTABLE_MIN);
    while (chunk) {
        /* What a cut leaves is too short to be cut, and goes to the front of a chain, so the walk stays valid. */
        struct chunk *next = chains_next(&arena->chains, chunk, CUTTABLE_MIN);
        region_cut(arena, chunk);
        chunk = next;
    }
}

size_t arena_discard_free_pages(struct arena *arena) {
    size_t discarded = 0;
    for (struct chunk *chunk = NULL; (chunk = chains_next(&arena->chains, chunk, 4 * KIB));)
        discarded += pages_discard_within((char *)chunk + CHUNK_MIN, (char *)footer_before(next_chunk(chunk)));
    return discarded;
}
