#include "heap/threads/thread_cache.h"

#include "heap/base/metadata.h"

/* Requests served as chunks before a class gets a list. A short command asks for a few blocks each of dozens of
 * classes, and so packs them into a few pages rather than touching a slab for every class. */
#define COLD_REQUESTS 32

/* A list starts at a few cache lines' worth, and doubles each time that it misses or overflows, up to a batch whose
 * trip to the shard costs little per block. */
#define FIRST_BATCH_BYTES 256
#define FULL_BATCH_BYTES (32 * KIB)
#define FULL_BATCH_BLOCKS 512

/* Bytes of capacity that need no loan. The lists' first limits come to 70 KiB. */
#define FREE_CAPACITY (96 * KIB)

/* A thread proves that it reuses its cache by reusing this many times as much, or passing it to a producer. */
#define PROOF_FACTOR 8

/* Chunks that a thread allocates and frees before it gets bins, and the bytes that those may hold at first. */
#define CHUNKS_BEFORE_BINS 16
#define FIRST_CHUNK_CAPACITY (64 * KIB)

/* Bytes that the bins may hold at a miss without paying for it. Each miss that does pay earns a few more, up to a bound
 * and a share of the shard's chunks, and time halves them: so only a thread to which the misses matter has any. */
#define SLACK_MIN (256 * KIB)
#define SLACK_PER_MISS 64
#define SLACK_MAX (4 * MIB)
#define SLACK_SHARE 16

/* Chunks or bytes saved up for other shards. */
#define OUTGOING_COUNT_MAX 32
#define OUTGOING_BYTES_MAX (64 * KIB)

/* Bins are emptied by time only if this share of their capacity has gone unused. */
#define UNUSED_SHARE 4

/* Never written. */
static SPARSE struct chunk_bin no_bins[BIN_COUNT];

/* Whether the budget allows this much more capacity. What the cache takes on, its shard no longer needs a loan for. */
static bool may_commit(struct thread_cache *cache, size_t bytes) {
    size_t needed = excess_over(cache->committed + bytes, FREE_CAPACITY);
    if (needed <= cache->loan.bytes) return true;
    shard_repay(cache->seat.shard);
    budget_ask(&cache->loan, needed + needed / LOAN_MARGIN_SHARE);
    return needed <= cache->loan.bytes;
}

static void note_reuse(struct thread_cache *cache, size_t bytes) {
    cache->loan.proven += bytes / PROOF_FACTOR;
}

/* Small blocks */

static size_t first_limit(size_t size_class) {
    return max_size(index_at_offset(FIRST_BATCH_BYTES, class_reciprocal(size_class)), 1);
}

static struct list_reserve *reserve_of(struct thread_cache *cache, size_t size_class) {
    return &cache->reserves[size_class - 1];
}

/* The list and its spare may each hold `limit` blocks. */
static void install(struct thread_cache *cache, size_t size_class, struct batch batch, size_t limit) {
    struct list_reserve *reserve = reserve_of(cache, size_class);
    limit = max_size(limit, batch.count);
    if (limit != reserve->limit) cache->committed += 2 * (limit - reserve->limit) * class_size(size_class);
    reserve->limit = (uint16_t)limit;
    cache->lists[size_class].head = batch.first;
    cache->lists[size_class].room = (int32_t)(limit - batch.count);
}

static size_t raised_limit(struct thread_cache *cache, size_t size_class) {
    size_t limit = reserve_of(cache, size_class)->limit;
    size_t full = min_size(index_at_offset(FULL_BATCH_BYTES, class_reciprocal(size_class)), FULL_BATCH_BLOCKS);
    size_t more = min_size(limit, excess_over(full, limit));
    return more > 0 && may_commit(cache, 2 * more * class_size(size_class)) ? limit + more : limit;
}

static struct batch batch_on_list(const struct thread_cache *cache, size_t size_class) {
    const struct block_list *list = &cache->lists[size_class];
    return (struct batch){list->head, (size_t)(cache->reserves[size_class - 1].limit - list->room)};
}

static struct batch take_spare(struct list_reserve *reserve) {
    struct batch spare = {reserve->spare, reserve->spare_count};
    reserve->spare = NULL;
    reserve->spare_count = 0;
    return spare;
}

void cache_set_up(struct thread_cache *cache) {
    cache->bins = no_bins;
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
        cache->lists[size_class].reciprocal = class_reciprocal(size_class);
        install(cache, size_class, (struct batch){NULL, 0}, first_limit(size_class));
    }
}

void *cache_allocate_small(struct thread_cache *cache, size_t size_class, bool may_pass_mark, bool *is_cold) {
    struct list_reserve *reserve = reserve_of(cache, size_class);
    if (cache->lists[size_class].head) return block_list_pop(&cache->lists[size_class]);
    struct batch batch = take_spare(reserve);
    enum batch_source source = FROM_DEPOT;
    if (!batch.first) {
        *is_cold = reserve->requests < COLD_REQUESTS;
        reserve->requests += *is_cold;
        if (*is_cold) return NULL;
        if (reserve->limit == 0) install(cache, size_class, batch, first_limit(size_class));
        batch = shard_take_batch(&cache->seat, size_class, reserve->limit, may_pass_mark, &source);
        if (source == FROM_SLABS) cache->classes_of_chunks &= ~class_bit(size_class);
        if (source == FROM_GAPS) cache->classes_of_chunks |= class_bit(size_class);
        if (!batch.first) return NULL;
    }
    if (source == FROM_DEPOT || reserve->has_overflowed) note_reuse(cache, batch.count * class_size(size_class));
    reserve->is_ebbing = false;
    reserve->was_used = true;
    install(cache, size_class, batch, raised_limit(cache, size_class));
    return block_list_pop(&cache->lists[size_class]);
}

/* The spare stays, and the batch that goes is the one just freed: if it is dissolved, it is still in the cache. A list
 * that is ebbing keeps neither a spare nor the block, and may have no room at all. */
void cache_free_small(struct thread_cache *cache, size_t size_class, void *block) {
    if (block_list_push(&cache->lists[size_class], block)) return;
    struct list_reserve *reserve = reserve_of(cache, size_class);
    struct batch full = batch_on_list(cache, size_class);
    struct batch kept = {NULL, 0};
    batch_push(reserve->is_ebbing ? &full : &kept, block);
    struct tide tide = {false, false, 0};
    if (reserve->spare || reserve->is_ebbing) {
        bool is_remote = shard_of_block(full.first) != cache->seat.shard;
        tide = shard_give_batch(size_class, full);
        if (is_remote && !tide.is_teardown) note_reuse(cache, full.count * class_size(size_class));
        bool has_company = is_remote || LOAD(&cache->seat.shard->population) > 1;
        if (has_company && tide.is_teardown) cache->torn_down += full.count * class_size(size_class);
    } else {
        reserve->spare = full.first;
        reserve->spare_count = (uint16_t)full.count;
    }
    reserve->is_ebbing = tide.is_ebbing;
    reserve->has_overflowed = true;
    reserve->was_used = true;
    if (tide.is_ebbing) shard_free_list(take_spare(reserve).first);
    size_t most = tide.is_ebbing ? tide.safe_count : SIZE_MAX;
    size_t limit = reserve->limit < most ? max_size(raised_limit(cache, size_class), 1) : most;
    install(cache, size_class, kept, min_size(limit, most));
}

static void sweep_list(struct thread_cache *cache, size_t size_class, enum sweep sweep) {
    struct list_reserve *reserve = reserve_of(cache, size_class);
    struct block_list *list = &cache->lists[size_class];
    if (sweep == SWEEP_ALL || (!reserve->was_used && list->room == reserve->room_at_sweep)) {
        shard_free_list(take_spare(reserve).first);
        shard_free_list(list->head);
        size_t limit = sweep == SWEEP_ALL ? 0 : reserve->limit / 2;
        install(cache, size_class, (struct batch){NULL, 0}, max_size(limit, first_limit(size_class)));
    }
    reserve->was_used = false;
    reserve->room_at_sweep = (int16_t)list->room;
}

/* Chunks */

static void add_chunk_capacity(struct thread_cache *cache, size_t bytes) {
    if (!may_commit(cache, bytes)) return;
    cache->committed += bytes;
    cache->chunk_capacity += bytes;
    cache->chunk_room += bytes;
}

/* Makes them in due course. helgrind cannot be told that neighbours_look_intact reads without the lock on purpose. */
static bool has_bins(struct thread_cache *cache) {
    if (LIKELY(cache->bins != no_bins)) return true;
    if (++cache->chunks_without_bins < CHUNKS_BEFORE_BINS || valgrind_tool == HELGRIND) return false;
    struct chunk_bin *bins = metadata_allocate(sizeof no_bins);
    if (!bins) return false;
    cache->bins = bins;
    add_chunk_capacity(cache, FIRST_CHUNK_CAPACITY);
    return true;
}

static struct chunk_bin *longest_bin(struct thread_cache *cache) {
    for (size_t word = COUNT_OF(cache->bins_in_use); word-- > 0;) {
        for (uint64_t *bits = &cache->bins_in_use[word]; *bits; *bits ^= bit(highest_bit(*bits))) {
            struct chunk_bin *bin = &cache->bins[word * 64 + highest_bit(*bits)];
            if (bin->head) return bin;
        }
    }
    return NULL;
}

void *cache_take_stand_in(struct thread_cache *cache, size_t size) {
    struct chunk_bin *bin = cache->stand_in ? NULL : longest_bin(cache);
    if (!bin || chunk_size(chunk_of(bin->head)) < size) return NULL;
    return cache->stand_in = bin_pop(cache, bin);
}

static size_t evict(struct thread_cache *cache, struct chunk_bin *bin, struct free_block **evicted) {
    void *block = bin_pop(cache, bin);
    free_list_push(evicted, block);
    return chunk_size(chunk_of(block));
}

/* Whatever is in the bins at a miss is memory that the arena lacks. So beyond a small slack, a miss gives the arena as
 * much as it is about to take, longest chunks first, and the bins add little to the peak however much they hold. */
static void pay_for_miss(struct thread_cache *cache, size_t size, struct free_block **evicted) {
    size_t slack = SLACK_MIN + (size < STAND_IN_MIN ? cache->earned_slack : 0);
    size_t owed = min_size(size, excess_over(cache->chunk_capacity - cache->chunk_room, slack));
    if (owed > 0 && cache->earned_slack < SLACK_MAX + shard_chunk_bytes(cache->seat.shard) / SLACK_SHARE)
        cache->earned_slack += SLACK_PER_MISS;
    for (struct chunk_bin *bin; owed > 0 && (bin = longest_bin(cache));)
        owed = excess_over(owed, evict(cache, bin, evicted));
}

/* A miss after a spill shows that more room would have saved both. Once a bin has had chunks to reuse, they are made as
 * long as its longest request, so that any of them serves the next; a program with one size in the bin wastes nothing.
 * Returns the size to ask for. */
static size_t note_miss(struct thread_cache *cache, size_t size, struct free_block **evicted) {
    struct chunk_bin *bin = &cache->bins[bin_index(size)];
    bool is_reusing = bin->head || bin->spilled > 0 || bin->largest > 0;
    if (bin->head) {
        evict(cache, bin, evicted);
    } else if (bin->spilled > 0) {
        bin->spilled--;
        note_reuse(cache, PROOF_FACTOR * size);
        add_chunk_capacity(cache, size);
    }
    if (!*evicted) pay_for_miss(cache, size, evicted);
    if (is_reusing) bin->largest = (uint32_t)max_size(bin->largest, size);
    return max_size(bin->largest, size);
}

void *cache_allocate_chunk(struct thread_cache *cache, struct request request, unsigned flags) {
    struct free_block *evicted = NULL;
    if (is_binned_size(request.size) && !flags && has_bins(cache)) {
        void *block = cache_take_chunk(cache, request.size, request.alignment);
        if (block) return block;
        size_t size = note_miss(cache, request.size, &evicted);
        if (!request.may_pass_mark) request.size = size;
    }
    return shard_allocate_chunk(&cache->seat, request, flags, evicted);
}

static void send_outgoing(struct thread_cache *cache) {
    struct free_block *first = cache->outgoing.first;
    cache->outgoing = (struct batch){NULL, 0};
    cache->outgoing_bytes = 0;
    shard_free_list(first);
}

static void note_spill(struct thread_cache *cache, size_t size) {
    if (!has_bins(cache)) return;
    struct chunk_bin *bin = &cache->bins[bin_index(size)];
    bin->spilled += bin->spilled < UINT32_MAX;
}

void cache_free_chunk(struct thread_cache *cache, struct chunk *chunk) {
    size_t size = chunk_size(chunk);
    bool is_plain = size == chunk->size_and_state;
    if (is_plain && size <= BINNED_CHUNK_MIN && cache->classes_of_chunks & class_bit(size / GRANULE - 1)) {
        cache_free_small(cache, size / GRANULE - 1, block_of(chunk));
        return;
    }
    if (is_plain && cache_put_chunk(cache, chunk)) return;
    if (is_binned_size(size)) note_spill(cache, size);
    if (!is_plain || LOAD(&known_unit_at(chunk)->owner) == cache->seat.shard || valgrind_tool == HELGRIND ||
        !neighbours_look_intact(chunk)) {
        shard_free_chunk(chunk);
        return;
    }
    batch_push(&cache->outgoing, block_of(chunk));
    cache->outgoing_bytes += size;
    if (cache->outgoing.count == OUTGOING_COUNT_MAX || cache->outgoing_bytes >= OUTGOING_BYTES_MAX)
        send_outgoing(cache);
}

static void empty_bins(struct thread_cache *cache, size_t capacity) {
    for (size_t index = 0; index < BIN_COUNT && cache->bins != no_bins; index++) {
        struct free_block *first = cache->bins[index].head;
        cache->bins[index] = (struct chunk_bin){NULL, 0, 0};
        shard_free_list(first);
    }
    cache->committed -= cache->chunk_capacity - capacity;
    cache->chunk_capacity = capacity;
    cache->chunk_room = capacity;
}

void cache_sweep(struct thread_cache *cache, enum sweep sweep) {
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++)
        sweep_list(cache, size_class, sweep);
    size_t capacity = cache->chunk_capacity;
    size_t unused = excess_over(capacity, max_size(cache->most_chunk_room, cache->chunk_room));
    if (sweep != SWEEP_BY_TIME) {
        empty_bins(cache, sweep == SWEEP_ALL ? 0 : max_size(capacity / 2, min_size(capacity, FIRST_CHUNK_CAPACITY)));
    } else if (unused > capacity / UNUSED_SHARE) {
        empty_bins(cache, capacity - unused);
    }
    cache->most_chunk_room = 0;
    if (sweep != SWEEP_FOR_PEAK) cache->earned_slack = sweep == SWEEP_ALL ? 0 : cache->earned_slack / 2;
    send_outgoing(cache);
    size_t needed = excess_over(cache->committed, FREE_CAPACITY);
    budget_repay(&cache->loan, needed + needed / LOAN_MARGIN_SHARE, sweep != SWEEP_FOR_PEAK);
}

RACY_READER size_t cache_count_small(const struct thread_cache *cache, size_t size_class) {
    const struct list_reserve *reserve = &cache->reserves[size_class - 1];
    long count =
        (long)RACY_READ(reserve->limit) - RACY_READ(cache->lists[size_class].room) + RACY_READ(reserve->spare_count);
    return count > 0 ? (size_t)count : 0;
}

RACY_READER size_t cache_chunk_bytes(const struct thread_cache *cache) {
    return excess_over(RACY_READ(cache->chunk_capacity), RACY_READ(cache->chunk_room)) +
           RACY_READ(cache->outgoing_bytes);
}

/* `bin` is null for chunks of any size. */
static const char *check_chunks(const struct thread_cache *cache, struct free_block *block, const struct chunk_bin *bin,
                                size_t *bytes) {
    for (; block; block = next_free_block(block)) {
        REQUIRE(kind_at(block) == KIND_CHUNKS, "a bin leads outside the arenas");
        const struct chunk *chunk = chunk_of(block);
        REQUIRE(header_is_intact(chunk) && !is_free(chunk), "a chunk in a bin has a bad header");
        REQUIRE(!bin || &cache->bins[bin_index(chunk_size(chunk))] == bin, "a chunk is in the wrong bin");
        REQUIRE(has_cookie(block) && link_is_valid(block, block->link), "a free block was overwritten");
        *bytes += chunk_size(chunk);
        REQUIRE(*bytes <= cache_chunk_bytes(cache), "the bins miscount their bytes");
    }
    return NULL;
}

const char *cache_check(const struct thread_cache *cache) {
    size_t bytes = 0;
    size_t committed = cache->chunk_capacity;
    const char *broken = check_chunks(cache, cache->outgoing.first, NULL, &bytes);
    for (const struct chunk_bin *bin = cache->bins; bin < cache->bins + BIN_COUNT && !broken; bin++)
        broken = check_chunks(cache, bin->head, bin, &bytes);
    for (size_t size_class = 1; size_class <= CLASS_COUNT && !broken; size_class++) {
        const struct list_reserve *reserve = &cache->reserves[size_class - 1];
        int32_t room = cache->lists[size_class].room;
        REQUIRE(room >= 0 && room <= reserve->limit, "a free list is past its limit");
        committed += 2 * reserve->limit * class_size(size_class);
        broken = batch_check(batch_on_list(cache, size_class), size_class);
        if (!broken) broken = batch_check((struct batch){reserve->spare, reserve->spare_count}, size_class);
    }
    REQUIRE(!broken, broken);
    REQUIRE(bytes == cache_chunk_bytes(cache), "the bins miscount their bytes");
    REQUIRE(committed == cache->committed, "a thread cache miscounts its capacity");
    return NULL;
}
