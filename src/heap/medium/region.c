#include "heap/medium/region.h"

#include "heap/pages/pages.h"

/* An arena grows by this share of its size, up to GROWTH_MAX bytes, so that a small arena stays small and a big one
 * seldom goes to the page heap. */
#define GROWTH_SHARE 16
#define GROWTH_MAX MIB

/* Only this arena sets or clears its own number, so under its lock the answer cannot change. */
bool region_owns_unit(const struct arena *arena, const void *address) {
    const struct unit *unit = unit_at(address);
    return unit && LOAD(&unit->arena) == arena->number + 1;
}

static void set_owner(struct run run, size_t kind, uint8_t owner) {
    for (char *start = run.start; start < run_end(run); start += UNIT_SIZE) {
        struct unit *unit = known_unit_at(start);
        STORE(&unit->arena, owner);
        unit_set_kind(unit, kind);
    }
}

static struct chunk *start_region(const struct arena *arena, char *start) {
    write_sentinel(chunk_at(start, 0), arena->number, PROLOGUE);
    struct chunk *first = chunk_at(start, TAG_SIZE);
    first->preceded_by = PROLOGUE;
    return first;
}

/* Where the free chunk that covers a new run begins: in the region before, if that is this arena's. */
static struct chunk *join_before(struct arena *arena, struct run run) {
    if (!region_owns_unit(arena, run.start - UNIT_SIZE)) return start_region(arena, run.start);
    struct chunk *epilogue = verified(chunk_at(run.start, -(ptrdiff_t)TAG_SIZE));
    if (epilogue->preceded_by != FREE_CHUNK) return epilogue;
    struct chunk *last = free_chunk_before(epilogue);
    chains_remove(&arena->chains, last);
    return last;
}

/* The header after that chunk. */
static struct chunk *join_after(struct arena *arena, struct run run) {
    if (!region_owns_unit(arena, run_end(run))) {
        struct chunk *epilogue = chunk_at(run_end(run), -(ptrdiff_t)TAG_SIZE);
        write_sentinel(epilogue, arena->number, FREE_CHUNK);
        return epilogue;
    }
    struct chunk *first = verified(chunk_at(run_end(run), TAG_SIZE));
    if (!is_free(first)) return first;
    chains_remove(&arena->chains, first);
    return next_chunk(first);
}

static size_t units_for(size_t bytes) {
    return round_up(bytes, UNIT_SIZE) / UNIT_SIZE;
}

/* If the fresh stretch reached the old end of the region, only the tags that were there keep it from going on. */
static void note_fresh(struct arena *arena, struct run run) {
    char *old_tags = run.start - 2 * TAG_SIZE;
    if (arena->fresh.end == old_tags && arena->fresh.start < old_tags) {
        __builtin_memset(old_tags, 0, 2 * TAG_SIZE);
    } else {
        arena->fresh.start = run.start + CHUNK_MIN;
    }
    arena->fresh.end = run_end(run) - 2 * TAG_SIZE;
}

static struct chunk *add_units(struct arena *arena, struct page_request request) {
    bool is_zero = false;
    struct run run = pages_take(request, &is_zero);
    if (!run.start) return NULL;

    struct chunk *chunk = join_before(arena, run);
    struct chunk *end = join_after(arena, run);
    chains_add(&arena->chains, chunk, bytes_between(chunk, end), arena->number);
    set_owner(run, KIND_CHUNKS, arena->number + 1);
    arena->region_bytes += run_bytes(run);
    arena->last_region_end = run_end(run);
    if (is_zero) note_fresh(arena, run);
    return chunk;
}

struct chunk *region_grow(struct arena *arena, size_t size) {
    struct page_request request = {.least = units_for(size + 2 * TAG_SIZE), .block_size = size};
    request.most = max_size(request.least, min_size(arena->region_bytes / GROWTH_SHARE, GROWTH_MAX) / UNIT_SIZE);
    char *end = arena->last_region_end;
    if (end && region_owns_unit(arena, end - UNIT_SIZE)) request.after = end;
    return add_units(arena, request);
}

void region_extend(struct arena *arena, size_t bytes, size_t block_size, char *end) {
    add_units(arena, (struct page_request){units_for(bytes), units_for(bytes), block_size, end, .only_after = true});
}

/* Each side of a cut needs room for a sentinel, and then nothing or a whole chunk. */
static struct run units_to_cut(struct chunk *chunk) {
    char *first = (char *)chunk;
    char *start = first - TAG_SIZE;
    if (chunk->preceded_by != PROLOGUE) {
        start = align_up(first + TAG_SIZE, UNIT_SIZE);
        if (bytes_between(first + TAG_SIZE, start) == GRANULE) start += UNIT_SIZE;
    }
    char *after = (char *)next_chunk(chunk);
    char *end = after + TAG_SIZE;
    if (!is_sentinel(verified(next_chunk(chunk)))) {
        end = align_down(after - TAG_SIZE, UNIT_SIZE);
        if (bytes_between(end, after - TAG_SIZE) == GRANULE) end -= UNIT_SIZE;
    }
    return run_between(start, end);
}

bool region_cut(struct arena *arena, struct chunk *chunk) {
    struct run run = units_to_cut(chunk);
    if (!run.start) return false;
    struct chunk *after = next_chunk(chunk);
    chains_remove(&arena->chains, chunk);
    if (chunk->preceded_by != PROLOGUE) {
        struct chunk *epilogue = chunk_at(run.start, -(ptrdiff_t)TAG_SIZE);
        write_sentinel(epilogue, arena->number, USED_CHUNK);
        if (epilogue != chunk) chains_add(&arena->chains, chunk, bytes_between(chunk, epilogue), arena->number);
    }
    if (!is_sentinel(after)) {
        struct chunk *first = start_region(arena, run_end(run));
        if (first != after) chains_add(&arena->chains, first, bytes_between(first, after), arena->number);
    }
    if (arena->fresh.start < (char *)after && arena->fresh.end > (char *)chunk)
        arena->fresh = (struct zeroes){NULL, NULL};
    arena->last_region_end = run.start;
    arena->region_bytes -= run_bytes(run);
    set_owner(run, KIND_NONE, 0);
    pages_give(run);
    return true;
}

const char *region_check(const struct arena *arena, char *start, struct region_totals *totals) {
    struct chunk *prologue = chunk_at(start, 0);
    REQUIRE(header_is_intact(prologue) && is_sentinel(prologue), "a region's prologue was overwritten");
    enum preceded_by expected = PROLOGUE;
    for (struct chunk *chunk = prologue + 1;; chunk = next_chunk(chunk)) {
        REQUIRE(region_owns_unit(arena, chunk), "a chunk runs past its region");
        REQUIRE(header_is_intact(chunk) && chunk->arena == arena->number, "a chunk's header was overwritten");
        REQUIRE(chunk->preceded_by == expected, "a header is wrong about the chunk before it");
        if (is_sentinel(chunk)) {
            REQUIRE(is_aligned(chunk + 1, UNIT_SIZE) && !region_owns_unit(arena, chunk + 1), "a region ends early");
            totals->bytes += bytes_between(start, chunk + 1);
            return NULL;
        }
        if (is_free(chunk)) {
            REQUIRE(expected != FREE_CHUNK, "two free chunks touch");
            REQUIRE(*footer_before(next_chunk(chunk)) == chunk_size(chunk), "a free chunk's footer was overwritten");
            totals->free_chunks++;
        } else {
            totals->used_bytes += chunk_size(chunk);
        }
        expected = is_free(chunk) ? FREE_CHUNK : USED_CHUNK;
    }
}
