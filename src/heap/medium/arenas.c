#include "heap/medium/arenas.h"

#include "base/range.h"
#include "heap/medium/region.h"
#include "heap/pages/zones.h"

/* New threads spread over this many arenas. Each arena keeps some memory to itself, so the rest open only for
 * threads that really collide. */
#define STARTING_ARENAS 8

/* A thread moves once about one in PRESSURE_PER_WAIT of its calls have had to wait, for a good while. */
#define PRESSURE_PER_WAIT 16
#define PRESSURE_TO_MOVE 192

static SPARSE struct arena arenas[ARENA_MAX];
NOT_A_ROOT(arenas);

/* An arena that has never been opened has never been touched. The first is always open. */
static struct {
    struct lock lock;
    size_t last_open;
    size_t limit; /* 0 for ARENA_MAX */
    unsigned population[ARENA_MAX];
} seating;

static size_t open_count(void) {
    lock_acquire(&seating.lock);
    size_t count = seating.last_open + 1;
    lock_release(&seating.lock);
    return count;
}

static uint8_t take_quietest_seat(size_t choices) {
    if (seating.limit) choices = min_size(choices, seating.limit);
    size_t best = 0;
    for (size_t number = 1; number < choices; number++) {
        if (seating.population[number] < seating.population[best]) best = number;
    }
    if (best > seating.last_open) {
        seating.last_open = best;
        arenas[best].number = (uint8_t)best;
    }
    seating.population[best]++;
    return (uint8_t)best;
}

struct seat arenas_join(void) {
    lock_acquire(&seating.lock);
    struct seat seat = {take_quietest_seat(STARTING_ARENAS), 0};
    lock_release(&seating.lock);
    return seat;
}

void arenas_leave(struct seat seat) {
    lock_acquire(&seating.lock);
    seating.population[seat.arena]--;
    lock_release(&seating.lock);
}

void arenas_reseat_alone(const struct seat *seat) {
    for (size_t number = 0; number < ARENA_MAX; number++)
        seating.population[number] = seat && seat->arena == number;
}

void arenas_set_limit(size_t count) {
    lock_acquire(&seating.lock);
    seating.limit = count;
    lock_release(&seating.lock);
}

/* A thread alone at its arena is waiting for others' frees, which would follow it anywhere. */
static COLD void move_seat(struct seat *seat) {
    seat->pressure = 0;
    lock_acquire(&seating.lock);
    if (seating.population[seat->arena] > 1) {
        seating.population[seat->arena]--;
        seat->arena = take_quietest_seat(ARENA_MAX);
    }
    lock_release(&seating.lock);
}

static struct arena *enter(struct seat *seat) {
    struct arena *arena = &arenas[seat ? seat->arena : 0];
    bool waited = lock_acquire(&arena->lock);
    if (seat && waited) seat->pressure += PRESSURE_PER_WAIT;
    if (seat && seat->pressure > 0) seat->pressure--;
    return arena;
}

static void leave(struct arena *arena, struct seat *seat) {
    lock_release(&arena->lock);
    if (seat && UNLIKELY(seat->pressure >= PRESSURE_TO_MOVE)) move_seat(seat);
}

void *arenas_allocate(struct seat *seat, size_t size, size_t alignment, struct zeroes *zeroes) {
    struct arena *arena = enter(seat);
    void *block = arena_allocate(arena, size, alignment, zeroes);
    leave(arena, seat);
    return block;
}

void *arenas_allocate_with_more(struct seat *seat, size_t size, size_t *more) {
    struct arena *arena = enter(seat);
    void *block = arena_allocate(arena, size, GRANULE, NULL);
    *more = block ? arena_carve_after(arena, chunk_of(block), *more) : 0;
    leave(arena, seat);
    return block;
}

void *arenas_allocate_anywhere(size_t size, size_t alignment, struct zeroes *zeroes) {
    void *block = NULL;
    for (size_t number = open_count(); number-- > 0 && !block;)
        block = arenas_allocate(&(struct seat){(uint8_t)number, 0}, size, alignment, zeroes);
    return block;
}

static struct arena *arena_of(struct chunk *chunk) {
    if (UNLIKELY(chunk->arena >= ARENA_MAX)) report_misuse(BROKEN_TAG, block_of(chunk));
    return &arenas[chunk->arena];
}

/* Checks again under the lock, which catches two threads that free one block at the same time. */
static void free_locked(struct arena *arena, struct chunk *chunk) {
    if (UNLIKELY(is_free(verified(chunk)))) report_misuse(DOUBLE_FREE, block_of(chunk));
    arena_free(arena, chunk);
}

void arenas_free(struct chunk *chunk) {
    struct arena *arena = arena_of(chunk);
    lock_acquire(&arena->lock);
    free_locked(arena, chunk);
    lock_release(&arena->lock);
}

void arenas_free_list(struct free_block *first) {
    while (first) {
        struct arena *arena = arena_of(chunk_of(first));
        lock_acquire(&arena->lock);
        do {
            free_locked(arena, chunk_of(free_list_pop(&first)));
        } while (first && chunk_of(first)->arena == arena->number);
        lock_release(&arena->lock);
    }
}

bool arenas_resize(struct chunk *chunk, size_t least, size_t wanted) {
    struct arena *arena = arena_of(chunk);
    lock_acquire(&arena->lock);
    bool resized = arena_resize(arena, chunk, least, wanted);
    lock_release(&arena->lock);
    return resized;
}

void arenas_set_watched(struct chunk *chunk, bool watched) {
    struct arena *arena = arena_of(chunk);
    lock_acquire(&arena->lock);
    write_header(chunk, chunk_size(verified(chunk)) | (watched ? CHUNK_IS_WATCHED : 0), arena->number);
    lock_release(&arena->lock);
}

void arenas_give_up_units(void) {
    for (size_t number = open_count(); number-- > 0;) {
        lock_acquire(&arenas[number].lock);
        arena_give_up_units(&arenas[number]);
        lock_release(&arenas[number].lock);
    }
}

size_t arenas_discard_free_pages(void) {
    size_t discarded = 0;
    for (size_t number = open_count(); number-- > 0;) {
        lock_acquire(&arenas[number].lock);
        discarded += arena_discard_free_pages(&arenas[number]);
        lock_release(&arenas[number].lock);
    }
    return discarded;
}

struct arena_usage arenas_usage(void) {
    struct arena_usage usage = {0, 0};
    for (size_t number = open_count(); number-- > 0;) {
        lock_acquire(&arenas[number].lock);
        usage.chunk_bytes += arenas[number].used_bytes;
        usage.free_chunks += arenas[number].chains.count;
        lock_release(&arenas[number].lock);
    }
    return usage;
}

void arenas_visit_seating_lock(lock_visitor *visit, void *context) {
    visit(&seating.lock, context);
}

void arenas_visit_locks(lock_visitor *visit, void *context) {
    for (size_t number = 0; number <= seating.last_open; number++)
        visit(&arenas[number].lock, context);
}

static const char *check_every_region(struct region_totals totals[ARENA_MAX]) {
    for (const struct zone *zone = NULL; (zone = zones_next(zone));) {
        for (const struct unit *unit = zone->units; unit < zone->units + UNITS_PER_ZONE; unit++) {
            size_t owner = LOAD(&unit->arena);
            REQUIRE((owner != 0) == (LOAD(&unit->kind) == KIND_CHUNKS), "a unit's kind disagrees with its owner");
            if (owner == 0 || region_owns_unit(&arenas[owner - 1], unit->start - UNIT_SIZE)) continue;
            const char *broken = region_check(&arenas[owner - 1], unit->start, &totals[owner - 1]);
            REQUIRE(!broken, broken);
        }
    }
    return NULL;
}

const char *arenas_check(size_t *unit_count) {
    struct region_totals totals[ARENA_MAX] = {{0}};
    const char *broken = check_every_region(totals);
    *unit_count = 0;
    for (size_t number = 0; number <= seating.last_open && !broken; number++) {
        REQUIRE(totals[number].bytes == arenas[number].region_bytes, "an arena miscounts its regions");
        REQUIRE(totals[number].free_chunks == arenas[number].chains.count, "a free chunk is on no chain");
        REQUIRE(totals[number].used_bytes == arenas[number].used_bytes, "an arena miscounts its chunks in use");
        *unit_count += totals[number].bytes / UNIT_SIZE;
        broken = chains_check(&arenas[number].chains);
    }
    return broken;
}
