#include "heap/shards/supply.h"

#include "heap/tiers/survivors.h"

/* Bytes given to a class since anyone last took from it, beyond which it is ebbing: its blocks are not coming back. */
#define CLASS_EBB (256 * KIB)

/* Bytes. The whole shard is ebbing once it has been given this much more than EBB_FACTOR times what was taken. */
#define SHARD_EBB (2 * MIB)
#define EBB_FACTOR 8

/* A class is about to be empty with so many bytes left in the program's and the threads' hands. */
#define DRAINED_BYTES (2 * UNIT_SIZE)

/* While slabs have many blocks out, a few cached ones seldom keep any by themselves. So an ebbing class may cache this
 * share of what one of its slabs has out, up to a number of blocks that makes a trip to the shard cheap. */
#define SAFE_SHARE 8
#define SAFE_MAX 32

/* Small blocks are quicker in slabs than as chunks. So the space between other blocks serves them, and sparse slabs
 * turn into chunks, only once that space is this share of the shard. */
#define STRANDED_SHARE 8

/* Units that slabs take from the arena at a time. */
#define BORROWED_UNITS 4

/* Added to a seat's pressure for each wait. */
#define PRESSURE_PER_WAIT 16

static struct visit enter_seat(struct seat *seat) {
    bool waited = lock_acquire(&seat->shard->lock);
    if (UNLIKELY(waited || seat->pressure > 0)) seat->pressure += waited ? PRESSURE_PER_WAIT : -1U;
    return (struct visit){seat->shard, NULL};
}

static bool has_much_stranded(const struct shard *shard) {
    const struct arena *arena = &shard->arena;
    const size_t *slabs = shard->slabs.counts;
    size_t stranded =
        arena->chains.free_bytes - arena->long_bytes + arena->dirty.bytes + slabs[SPARSE_SLAB] * (UNIT_SIZE * 3 / 4);
    size_t whole = arena->region_bytes + (slabs[PARTIAL] + slabs[SPARSE_SLAB] + slabs[FULL_SLAB]) * UNIT_SIZE;
    return stranded >= whole / STRANDED_SHARE && slabs_may_turn_into_chunks(stranded);
}

/* Turns a sparse slab into chunks, if one is at hand whose gaps are likely to fit the size. */
static bool open_sparse_slab(struct shard *shard, size_t size) {
    for (uint64_t classes = shard->slabs.classes_with[SPARSE_SLAB]; classes; classes = without_lowest_bit(classes)) {
        struct list *list = &shard->slabs.classes[lowest_bit(classes)].lists[SPARSE_SLAB];
        struct unit *slab = unit_of(list->first);
        list->first = list->first->next;
        if (size * (slab->out_count + 1U) > UNIT_SIZE) continue;
        survivors_make(&shard->slabs, &shard->arena, slab);
        return true;
    }
    return false;
}

/* Drops the lock meanwhile. */
static struct run grow(struct shard *shard, struct page_request request, bool *is_zero) {
    request.is_crowded = shard->growers++ > 0;
    lock_release(&shard->lock);
    struct run run = pages_take(request, is_zero);
    lock_acquire(&shard->lock);
    shard->growers--;
    shard->has_grown |= run.start != NULL;
    return run;
}

static bool borrow_units_from_arena(struct shard *shard) {
    static const size_t sizes[] = {UNIT_SIZE - 2 * TAG_SIZE, 2 * UNIT_SIZE + 2 * CHUNK_MIN};
    for (size_t index = 0; index < COUNT_OF(sizes); index++) {
        struct chunk *chunk = chains_good_fit(&shard->arena.chains, sizes[index]);
        if (!chunk || arena_dirty_bytes_of(chunk) < sizes[0]) continue;
        struct run run = arena_cut(&shard->arena, chunk, 0, BORROWED_UNITS);
        if (!run.start) continue;
        slabs_add_units(&shard->slabs, run, false);
        return true;
    }
    return false;
}

static struct batch take_from_gaps(struct shard *shard, size_t size_class, size_t wanted) {
    size_t size = chunk_size_for(class_size(size_class));
    struct batch batch = {NULL, 0};
    for (size_t step = 0; step < STEPS_MAX && has_much_stranded(shard); step++) {
        batch = arena_allocate_batch(&shard->arena, size, wanted);
        if (batch.first || !open_sparse_slab(shard, size)) break;
    }
    return batch;
}

/* Every block of a slab is written to as it is linked, so slabs are dense whatever the program does. */
static bool grow_slabs(struct shard *shard, bool may_pass_mark) {
    bool is_zero = false;
    struct page_request request = {&shard->for_slabs, .least = 1, .is_dense = true, .may_pass_mark = may_pass_mark};
    struct run run = grow(shard, request, &is_zero);
    if (run.start) slabs_add_units(&shard->slabs, run, is_zero);
    shard->loan.retaken += run_bytes(run);
    return run.start;
}

struct batch shard_take_batch(struct seat *seat, size_t size_class, size_t wanted, bool may_pass_mark,
                              enum batch_source *source) {
    struct visit visit = enter_seat(seat);
    struct shard *shard = visit.shard;
    struct claims claims;
    claims.count = 0;
    *source = FROM_DEPOT;
    shard->depot.classes[size_class - 1].given_since_take = 0;
    shard->ebb = excess_over(shard->ebb, EBB_FACTOR * wanted * class_size(size_class));
    shard->is_shedding &= shard->ebb > SHARD_EBB;
    struct batch batch = depot_take(&shard->depot, size_class);
    while (!batch.first) {
        slabs_claim(&shard->slabs, size_class, wanted, &claims);
        *source = FROM_SLABS;
        if (LIKELY(claims.count > 0)) break;
        if (shard_dissolve_a_batch(&visit) || borrow_units_from_arena(shard)) continue;
        batch = take_from_gaps(shard, size_class, wanted);
        if (batch.first) *source = FROM_GAPS;
        if (!batch.first && !grow_slabs(shard, may_pass_mark)) break;
    }
    shard_leave(visit);
    return batch.first ? batch : claims_to_batch(&claims, size_class);
}

/* A scattered batch waits only while its class is in demand, as each of its blocks may be all that keeps a slab. */
struct tide shard_give_batch(size_t size_class, struct batch batch) {
    struct visit visit = shard_enter(shard_of_block(batch.first));
    struct shard *shard = visit.shard;
    struct depot *depot = &shard->depot;
    if (UNLIKELY(!depot->spare_records)) {
        lock_release(&shard->lock);
        struct waiting_batch *records = depot_make_records();
        lock_acquire(&shard->lock);
        depot_add_records(depot, records);
    }
    size_t *given = &depot->classes[size_class - 1].given_since_take;
    *given += batch.count * class_size(size_class);
    shard->ebb = min_size(shard->ebb + batch.count * class_size(size_class), 2 * SHARD_EBB);
    bool is_teardown = shard->ebb > SHARD_EBB;
    size_t in_hands =
        excess_over(shard->slabs.classes[size_class - 1].out_count, depot->classes[size_class - 1].block_count);
    bool is_drained = is_teardown && shard->is_shedding && in_hands * class_size(size_class) <= DRAINED_BYTES;
    bool waits = depot->spare_records && !is_drained &&
                 ((*given <= CLASS_EBB && !is_teardown) || batch_is_tidy(batch, size_class));
    const struct unit *slab = known_unit_at(batch.first);
    size_t left = LOAD(&slab->kind) == size_class ? excess_over(slab->out_count, batch.count) : 0;
    if (waits) depot_put(depot, size_class, batch);
    for (size_t step = 0; !waits && batch.first && step < STEPS_MAX; step++) {
        shard_put_back(&visit, batch.first);
        batch = step + 1 < STEPS_MAX ? depot_take(depot, size_class) : (struct batch){NULL, 0};
    }
    shard_leave(visit);
    return (struct tide){is_teardown, is_teardown && !waits, (uint16_t)min_size(left / SAFE_SHARE, SAFE_MAX)};
}

/* False if the shard has nothing more that might make room for a chunk. */
static bool lend_to_arena(struct visit *visit, size_t size) {
    struct shard *shard = visit->shard;
    if (shard->slabs.empty.bytes + shard->depot.idle.bytes + shard->arena.dirty.bytes >= max_size(size, UNIT_SIZE)) {
        struct run run = slabs_take_empty(&shard->slabs);
        if (run.start) arena_add_units(&shard->arena, run, false);
        if (run.start || shard_dissolve_a_batch(visit)) return true;
    }
    return has_much_stranded(shard) && open_sparse_slab(shard, size);
}

/* Short chunks are dense by their tags. Long ones may be buffers that are sized for the worst case and hardly touched,
 * and aligned ones leave gaps, so the zone that ends at `filled_end` is sampled. */
static bool grow_arena(struct shard *shard, struct page_request request, size_t size, const char *filled_end) {
    struct arena *arena = &shard->arena;
    bool is_zero = false;
    request.source = &shard->for_chunks;
    request.is_dense = !arena->may_be_sparse && size <= LONG_CHUNK_MIN / 2 + GRANULE;
    request.sample = filled_end ? filled_end - ZONE_SIZE : NULL;
    struct run run = grow(shard, request, &is_zero);
    if (!run.start) return false;
    if (!is_zero) shard->loan.retaken += run_bytes(run);
    arena->may_be_sparse = false;
    arena->last_region_end = run_end(run);
    arena_add_units(arena, run, is_zero);
    return true;
}

static NOINLINE void *make_room_and_allocate(struct visit *visit, struct request request) {
    struct arena *arena = &visit->shard->arena;
    size_t room = arena_room_for(request.size, request.alignment);
    void *block = NULL;
    while (!block) {
        if (!lend_to_arena(visit, room)) {
            size_t at_end = arena_free_at_end(arena);
            char *end = arena->last_region_end;
            struct page_request more = {NULL, units_for(room + 2 * TAG_SIZE), end,
                                        units_for(max_size(excess_over(room, at_end), 1)),
                                        .may_pass_mark = request.may_pass_mark};
            if (!grow_arena(visit->shard, more, room, end ? end - at_end : NULL)) break;
        }
        block = arena_allocate(arena, request.size, request.alignment, request.zeroes);
    }
    return block;
}

void *shard_allocate_chunk(struct seat *seat, struct request request, unsigned flags, struct free_block *to_free) {
    struct visit visit = enter_seat(seat);
    shard_put_back(&visit, to_free);
    void *block = arena_allocate(&visit.shard->arena, request.size, request.alignment, request.zeroes);
    if (UNLIKELY(!block)) block = make_room_and_allocate(&visit, request);
    if (UNLIKELY(flags) && block) write_header(chunk_of(block), chunk_size(chunk_of(block)) | flags);
    shard_leave(visit);
    return block;
}

bool shard_resize_chunk(struct chunk *chunk, size_t least, size_t wanted) {
    struct visit visit = shard_enter(shard_of_block(chunk));
    bool resized = arena_resize(&visit.shard->arena, chunk, least, wanted);
    char *end = resized ? NULL : arena_end_after(chunk);
    if (end) {
        struct page_request more = {.after = end,
                                    .least_after = units_for(wanted + TAG_SIZE - bytes_between(chunk, end))};
        resized = grow_arena(visit.shard, more, wanted, (char *)next_chunk(chunk)) &&
                  arena_resize(&visit.shard->arena, chunk, least, wanted);
    }
    shard_leave(visit);
    return resized;
}
