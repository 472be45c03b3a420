#include "heap/tiers/arena.h"

#include <string.h>

#include "heap/pages/pages.h"

/* Bytes. A long chunk with less than this dirty has no whole page to give back. */
#define IDLE_MIN (4 * KIB)

/* Bytes. A chunk that has been given back and is clean for this long gives up its addresses too. */
#define CLEAN_CUT_MIN (512 * KIB)

/* Bytes. A longer free chunk is cut, so that merging cannot overflow a header. */
#define FREE_CHUNK_MAX (CHUNK_MAX + 2 * ZONE_SIZE)

/* Idle chunks that can be looked at in a fraction of the time of one system call. */
#define PROBE_MAX 16

/* The shortest chunk that can cover a unit: a whole region of one unit. */
#define CUTTABLE_MIN (UNIT_SIZE - 2 * TAG_SIZE)

/* Free space that is on no chain, and whose tags are yet to be written. From offset `dirty` on, all but the last word
 * of it is clean. */
struct gap {
    struct chunk *start;
    size_t size;
    size_t dirty;
};

static struct long_chunk *as_long(const struct chunk *chunk) {
    return (struct long_chunk *)chunk;
}

static struct chunk *end_of(struct gap gap) {
    return chunk_at(gap.start, (ptrdiff_t)gap.size);
}

static void chain(struct arena *arena, struct gap gap) {
    chains_add(&arena->chains, gap.start, gap.size);
    if (gap.size < LONG_CHUNK_MIN) return;
    struct long_chunk *chunk = as_long(gap.start);
    chunk->dirty = clamp_size(gap.dirty, sizeof *chunk, gap.size);
    arena->long_bytes += gap.size;
    if (chunk->dirty < IDLE_MIN) return;
    list_append(&arena->dirty_chunks, &chunk->node);
    arena->dirty.bytes += chunk->dirty;
}

/* The node is a program's to overwrite after free, so it is not followed until it looks right. */
static struct list_node *verified_node(struct long_chunk *chunk) {
    struct list_node *node = &chunk->node;
    if (UNLIKELY(kind_at(node->next) != KIND_CHUNKS || kind_at(node->previous) != KIND_CHUNKS ||
                 ((uintptr_t)node->next | (uintptr_t)node->previous) % GRANULE != 0 || !list_node_is_linked(node)))
        report_misuse(BROKEN_LINK, block_of(&chunk->header));
    return node;
}

static void unlist_dirty(struct arena *arena, struct long_chunk *chunk) {
    struct list_node *node = verified_node(chunk);
    list_remove(&arena->dirty_chunks, node);
    *node = (struct list_node){NULL, NULL}; /* a tracer would take these for pointers of the next owner's */
    arena->dirty.bytes -= chunk->dirty;
}

static struct gap unchain(struct arena *arena, struct chunk *chunk) {
    struct gap gap = {chunk, chunk_size(chunk), chunk_size(chunk)};
    chains_remove(&arena->chains, chunk);
    if (gap.size < LONG_CHUNK_MIN) return gap;
    gap.dirty = as_long(chunk)->dirty;
    if (UNLIKELY(gap.dirty < sizeof(struct long_chunk) || gap.dirty > gap.size))
        report_misuse(BROKEN_LINK, block_of(chunk));
    arena->long_bytes -= gap.size;
    if (gap.dirty >= IDLE_MIN) unlist_dirty(arena, as_long(chunk));
    return gap;
}

static struct gap front_of(struct gap gap, const struct chunk *end) {
    size_t size = bytes_between(gap.start, end);
    return (struct gap){gap.start, size, min_size(gap.dirty, size)};
}

static struct gap rest_of(struct gap gap, struct chunk *start) {
    size_t skipped = bytes_between(gap.start, start);
    return (struct gap){start, gap.size - skipped, excess_over(gap.dirty, skipped)};
}

/* A clean end goes on through the second gap if only tags stand between them. */
static struct gap coalesce(struct gap first, struct gap second) {
    struct gap both = {first.start, first.size + second.size, first.size + max_size(second.dirty, TAG_SIZE)};
    if (LIKELY(first.dirty == first.size || second.dirty > sizeof(struct long_chunk))) return both;
    memset(footer_before(second.start), 0, sizeof(chunk_footer) + max_size(second.dirty, TAG_SIZE));
    both.dirty = first.dirty;
    return both;
}

/* Makes the first `size` bytes a chunk in use, and frees the rest if it can stand alone. The chunk after the gap is not
 * free. */
static void occupy(struct arena *arena, struct gap gap, size_t size, unsigned flags) {
    if (gap.size - size < CHUNK_MIN) size = gap.size;
    write_header(gap.start, size | flags);
    arena->used_bytes += size;
    if (UNLIKELY(size > gap.dirty)) {
        arena->clean_taken += size - gap.dirty;
        arena->may_be_sparse |= size > LONG_CHUNK_MIN / 2 + GRANULE;
    }
    struct chunk *rest = chunk_at(gap.start, (ptrdiff_t)size);
    rest->preceded_by = USED_CHUNK;
    if (size < gap.size) chain(arena, rest_of(gap, rest));
    idle_remove(&arena->dirty, 0);
}

/* Frees the front of a gap, so that the block of what is left is aligned. */
static struct gap skip_to_alignment(struct arena *arena, struct gap gap, size_t alignment) {
    if (is_aligned(block_of(gap.start), alignment)) return gap;
    struct chunk *aligned = chunk_of(align_up((char *)block_of(gap.start) + CHUNK_MIN, alignment));
    arena->may_be_sparse |= bytes_between(gap.start, aligned) > max_size(gap.dirty, LONG_CHUNK_MIN / 2);
    chain(arena, front_of(gap, aligned));
    return rest_of(gap, aligned);
}

/* An aligned block needs slack, unless a chunk of its own size happens to be aligned, as a freed one of its kind is. */
void *arena_allocate(struct arena *arena, size_t size, size_t alignment, struct zeroes *zeroes) {
    struct chunk *chunk = chains_good_fit(&arena->chains, size);
    if (UNLIKELY(alignment > GRANULE) && chunk && !is_aligned(block_of(chunk), alignment))
        chunk = chains_good_fit(&arena->chains, arena_room_for(size, alignment));
    if (!chunk) return NULL;
    struct gap gap = skip_to_alignment(arena, unchain(arena, chunk), alignment);
    occupy(arena, gap, size, 0);
    if (zeroes)
        *zeroes =
            (struct zeroes){(char *)gap.start + max_size(gap.dirty, TAG_SIZE), (char *)footer_before(end_of(gap))};
    return clear_cookie(block_of(gap.start));
}

struct batch arena_allocate_batch(struct arena *arena, size_t size, size_t wanted) {
    struct batch batch = {NULL, 0};
    for (struct chunk *chunk; batch.count < wanted && (chunk = chains_good_fit(&arena->chains, size));) {
        if (chunk_size(chunk) >= LONG_CHUNK_MIN && as_long(chunk)->dirty < IDLE_MIN) break;
        size_t count = min_size(wanted - batch.count, (uint32_t)chunk_size(chunk) / (uint32_t)size);
        occupy(arena, unchain(arena, chunk), count * size, 0);
        for (size_t index = count; index-- > 0;) {
            struct chunk *last = chunk_at(chunk, (ptrdiff_t)(index * size));
            if (index > 0) arena_split(chunk, last);
            batch_push(&batch, block_of(last));
        }
    }
    return batch;
}

void arena_split(struct chunk *chunk, struct chunk *second) {
    write_header(second, bytes_between(second, next_chunk(chunk)));
    second->preceded_by = USED_CHUNK;
    write_header(chunk, bytes_between(chunk, second));
}

static void cut_after(struct arena *arena, struct chunk *chunk, size_t kept) {
    run_list_add(&arena->cut_runs, arena_cut(arena, chunk, kept, SIZE_MAX));
}

static void keep_within_bounds(struct arena *arena, struct gap gap) {
    if (UNLIKELY(gap.size > FREE_CHUNK_MAX)) cut_after(arena, gap.start, CHUNK_MAX + UNIT_SIZE);
}

/* From offset `dirty` on, the chunk is clean. */
ALWAYS_INLINE struct gap release(struct arena *arena, struct chunk *chunk, size_t dirty) {
    struct gap gap = {chunk, chunk_size(chunk), dirty};
    arena->used_bytes -= gap.size;
    struct chunk *next = verified(end_of(gap));
    if (UNLIKELY(next->preceded_by != USED_CHUNK)) report_misuse(BROKEN_TAG, block_of(next));
    if (is_free(next)) gap = coalesce(gap, unchain(arena, next));
    if (chunk->preceded_by == FREE_CHUNK) {
        /* The header outlives the merge, and so tells a second free of this block for what it is. */
        write_header(chunk, chunk_size(chunk) | CHUNK_IS_FREE);
        gap = coalesce(unchain(arena, free_chunk_before(chunk)), gap);
    } else if (UNLIKELY(chunk->preceded_by != USED_CHUNK) && !follows_prologue(chunk)) {
        report_misuse(BROKEN_TAG, block_of(chunk));
    }
    chain(arena, gap);
    keep_within_bounds(arena, gap);
    return gap;
}

void arena_free(struct arena *arena, struct chunk *chunk) {
    release(arena, chunk, chunk_size(chunk));
}

void arena_free_clean(struct arena *arena, struct chunk *chunk) {
    struct gap gap = release(arena, chunk, TAG_SIZE);
    if (gap.size - gap.dirty >= CLEAN_CUT_MIN && gap.size <= FREE_CHUNK_MAX)
        cut_after(arena, gap.start, gap.dirty < IDLE_MIN ? 0 : gap.dirty);
}

/* The header after a chunk and the free chunk that may follow it. */
static struct chunk *end_of_room(struct chunk *chunk) {
    struct chunk *next = verified(next_chunk(chunk));
    return is_free(next) ? verified(next_chunk(next)) : next;
}

char *arena_end_after(struct chunk *chunk) {
    struct chunk *end = end_of_room(chunk);
    return is_sentinel(end) ? (char *)(end + 1) : NULL;
}

bool arena_resize(struct arena *arena, struct chunk *chunk, size_t least, size_t wanted) {
    struct chunk *end = end_of_room(chunk);
    if (bytes_between(chunk, end) < least) return false;
    struct gap gap = {chunk, chunk_size(chunk), chunk_size(chunk)};
    arena->used_bytes -= gap.size;
    if (end_of(gap) != end) gap = coalesce(gap, unchain(arena, end_of(gap)));
    size_t size = min_size(wanted, gap.size);
    occupy(arena, gap, size, chunk->size_and_state & CHUNK_TO_RENEW);
    keep_within_bounds(arena, rest_of(gap, next_chunk(chunk)));
    return true;
}

/* Only this shard sets or clears itself as the owner, so under its lock the answer cannot change. */
static bool owns_unit(const struct shard *owner, const void *address) {
    const struct unit *unit = unit_at(address);
    return unit && LOAD(&unit->owner) == owner && LOAD(&unit->kind) == KIND_CHUNKS;
}

bool unit_starts_region(const struct unit *unit) {
    return LOAD(&unit->kind) == KIND_CHUNKS && !owns_unit(LOAD(&unit->owner), unit->start - UNIT_SIZE);
}

size_t arena_free_at_end(struct arena *arena) {
    char *end = arena->last_region_end;
    if (end && (!owns_unit(arena->owner, end - UNIT_SIZE) || owns_unit(arena->owner, end))) end = NULL;
    arena->last_region_end = end;
    struct chunk *epilogue = end ? verified(chunk_at(end, -(ptrdiff_t)TAG_SIZE)) : NULL;
    return epilogue && epilogue->preceded_by == FREE_CHUNK ? chunk_size(free_chunk_before(epilogue)) : 0;
}

static struct chunk *start_region(char *start) {
    write_sentinel(chunk_at(start, 0), PROLOGUE);
    struct chunk *first = chunk_at(start, TAG_SIZE);
    first->preceded_by = PROLOGUE;
    return first;
}

/* The chunk takes the place of the epilogue before it and of the prologue after it. */
struct chunk *arena_annex(struct arena *arena, struct run run) {
    bool joins_before = owns_unit(arena->owner, run.start - UNIT_SIZE);
    bool joins_after = owns_unit(arena->owner, run_end(run));
    struct chunk *chunk = joins_before ? verified(chunk_at(run.start, -(ptrdiff_t)TAG_SIZE)) : start_region(run.start);
    struct chunk *end = chunk_at(run_end(run), joins_after ? (ptrdiff_t)TAG_SIZE : -(ptrdiff_t)TAG_SIZE);
    if (joins_after) {
        end->preceded_by = USED_CHUNK;
    } else {
        write_sentinel(end, USED_CHUNK);
    }
    write_header(chunk, bytes_between(chunk, end));
    arena->used_bytes += chunk_size(chunk);
    arena->region_bytes += run_bytes(run);
    return chunk;
}

void arena_add_units(struct arena *arena, struct run run, bool is_clean) {
    struct chunk *chunk = arena_annex(arena, run);
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        STORE(&known_unit_at(start)->owner, arena->owner);
        unit_set_kind(known_unit_at(start), KIND_CHUNKS);
    }
    release(arena, chunk, is_clean ? TAG_SIZE : chunk_size(chunk));
}

struct chunk *arena_pick_dirty(struct arena *arena, size_t wanted) {
    struct long_chunk *best = NULL;
    for (size_t probe = 0; probe < PROBE_MAX; probe++) {
        struct long_chunk *chunk = CONTAINER_OF(arena->dirty_chunks.first, struct long_chunk, node);
        if (!best || chunk->dirty > best->dirty) best = chunk;
        if (chunk->dirty >= wanted) break;
        arena->dirty_chunks.first = verified_node(chunk)->next;
    }
    return verified(&best->header);
}

size_t arena_dirty_bytes_of(const struct chunk *chunk) {
    bool is_idle = chunk_size(chunk) >= LONG_CHUNK_MIN && as_long(chunk)->dirty >= IDLE_MIN;
    return is_idle ? as_long(chunk)->dirty : 0;
}

/* Each side of a cut needs room for a sentinel, and then nothing or a whole chunk. */
static struct run units_to_cut(struct chunk *chunk, size_t kept, size_t most) {
    char *first = (char *)chunk;
    char *start = first - TAG_SIZE;
    if (chunk->preceded_by != PROLOGUE || kept > 0) {
        start = align_up(first + TAG_SIZE + kept, UNIT_SIZE);
        if (bytes_between(first + TAG_SIZE, start) == GRANULE) start += UNIT_SIZE;
    }
    char *after = (char *)next_chunk(chunk);
    char *end = after + TAG_SIZE;
    if (!is_sentinel(verified(next_chunk(chunk)))) {
        end = align_down(after - TAG_SIZE, UNIT_SIZE);
        if (bytes_between(end, after - TAG_SIZE) == GRANULE) end -= UNIT_SIZE;
    }
    struct run run = run_between(start, end);
    return run.length > most ? run_between(end - most * UNIT_SIZE, end) : run;
}

struct run arena_cut(struct arena *arena, struct chunk *chunk, size_t kept, size_t most) {
    struct run run = units_to_cut(chunk, kept, most);
    if (!run.start) return no_run;
    struct gap gap = unchain(arena, chunk);
    if (run.start > (char *)chunk) {
        struct chunk *epilogue = chunk_at(run.start, -(ptrdiff_t)TAG_SIZE);
        write_sentinel(epilogue, epilogue == chunk ? (enum preceded_by)chunk->preceded_by : USED_CHUNK);
        if (epilogue != chunk) chain(arena, front_of(gap, epilogue));
    }
    if (run_end(run) < (char *)end_of(gap)) {
        struct chunk *first = start_region(run_end(run));
        if (first != end_of(gap)) chain(arena, rest_of(gap, first));
    }
    idle_remove(&arena->dirty, 0);
    if (arena->last_region_end == run_end(run)) arena->last_region_end = run.start;
    arena->region_bytes -= run_bytes(run);
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        unit_set_kind(known_unit_at(start), KIND_NONE);
        STORE(&known_unit_at(start)->owner, NULL);
    }
    return run;
}

void arena_cut_all(struct arena *arena, struct list *runs) {
    struct chunk *chunk = chains_next(&arena->chains, NULL, CUTTABLE_MIN);
    while (chunk) {
        /* What a cut leaves is too short to be cut, and goes to the front of a chain, so the walk stays valid. */
        struct chunk *next = chains_next(&arena->chains, chunk, CUTTABLE_MIN);
        struct run run = arena_cut(arena, chunk, 0, SIZE_MAX);
        if (run.start) run_list_add(runs, run);
        chunk = next;
    }
}

void arena_withdraw(struct arena *arena, struct chunk *chunk) {
    struct gap gap = unchain(arena, chunk);
    gap.dirty = gap.size;
    occupy(arena, gap, gap.size, 0);
}

static const char *check_free_chunk(struct chunk *chunk, struct region_totals *totals) {
    char *footer = (char *)footer_before(next_chunk(chunk));
    REQUIRE(*footer_before(next_chunk(chunk)) == chunk_size(chunk), "a free chunk's footer was overwritten");
    totals->free_chunks++;
    if (chunk_size(chunk) < LONG_CHUNK_MIN) return NULL;
    size_t dirty = as_long(chunk)->dirty;
    REQUIRE(dirty >= sizeof(struct long_chunk) && dirty <= chunk_size(chunk), "a free chunk was overwritten");
    REQUIRE(memory_is_zero((char *)chunk + dirty, footer), "memory that is known to be zero holds data");
    totals->long_bytes += chunk_size(chunk);
    totals->dirty_bytes += arena_dirty_bytes_of(chunk);
    return NULL;
}

const char *region_check(const struct arena *arena, char *start, struct region_totals *totals) {
    struct chunk *prologue = chunk_at(start, 0);
    REQUIRE(header_is_intact(prologue) && is_sentinel(prologue), "a region's prologue was overwritten");
    enum preceded_by expected = PROLOGUE;
    for (struct chunk *chunk = prologue + 1;; chunk = next_chunk(chunk)) {
        REQUIRE(owns_unit(arena->owner, chunk), "a chunk runs past its region");
        REQUIRE(header_is_intact(chunk), "a chunk's header was overwritten");
        REQUIRE(chunk->preceded_by == expected, "a header is wrong about the chunk before it");
        if (is_sentinel(chunk)) {
            REQUIRE(is_aligned(chunk + 1, UNIT_SIZE) && !owns_unit(arena->owner, chunk + 1), "a region ends early");
            totals->bytes += bytes_between(start, chunk + 1);
            return NULL;
        }
        REQUIRE(owns_unit(arena->owner, next_chunk(chunk)), "a chunk runs past its region");
        if (is_free(chunk)) {
            REQUIRE(expected != FREE_CHUNK, "two free chunks touch");
            const char *broken = check_free_chunk(chunk, totals);
            REQUIRE(!broken, broken);
        } else {
            totals->used_bytes += chunk_size(chunk);
        }
        expected = is_free(chunk) ? FREE_CHUNK : USED_CHUNK;
    }
}

const char *arena_check(const struct arena *arena, struct region_totals totals) {
    REQUIRE(totals.bytes == arena->region_bytes, "an arena miscounts its regions");
    REQUIRE(totals.free_chunks == arena->chains.count, "a free chunk is on no chain");
    REQUIRE(totals.used_bytes == arena->used_bytes, "an arena miscounts its chunks in use");
    REQUIRE(totals.long_bytes == arena->long_bytes && totals.dirty_bytes == arena->dirty.bytes,
            "an arena miscounts its long free chunks");
    const struct list *list = &arena->dirty_chunks;
    for (const struct list_node *node = list->first; node; node = list_next(list, node)) {
        REQUIRE(kind_at(node->next) == KIND_CHUNKS && node->next->previous == node, "the idle chunks are badly linked");
        totals.dirty_bytes -= arena_dirty_bytes_of(&CONTAINER_OF(node, struct long_chunk, node)->header);
    }
    REQUIRE(totals.dirty_bytes == 0, "an idle chunk is not listed");
    return chains_check(&arena->chains);
}
