#include "heap/medium/quick_lists.h"

#include "os/racy.h"
#include "os/valgrind.h"

/* Bytes. A thread earns capacity by missing, so one that asks for little keeps little. */
#define CAPACITY_MAX MIB

/* Bytes freed with no miss in between, after which the thread is taken to be tearing something down. Its lists would
 * only keep scattered units from going back, so they are emptied. */
#define EBB_BYTES MIB

/* A size that keeps missing gets a refill of chunks that follow each other, up to these bytes and chunks. A thread has
 * to earn twice as much capacity first, which a short command never does. */
#define REFILL_BYTES (32 * KIB)
#define REFILL_COUNT_MAX 16

/* Chunks or bytes saved up for other arenas. */
#define OUTGOING_COUNT_MAX 16
#define OUTGOING_BYTES_MAX (64 * KIB)

_Static_assert(QUICK_CHUNK_MAX / GRANULE ==
                   1 << ((QUICK_LIST_COUNT - 2) / (1 << QUICK_PRECISION) + QUICK_PRECISION - 1),
               "the last list but one is that of the longest chunk");

static void *refill(struct quick_lists *quick, size_t size) {
    unsigned list = quick_list_for(size);
    size_t room = min_size(excess_over(quick->capacity - quick->bytes, 2 * REFILL_BYTES) / 4, REFILL_BYTES);
    size_t more = quick->counts[list] > 0 ? 0 : min_size((uint32_t)room / (uint32_t)size, REFILL_COUNT_MAX);
    if (more == 0) return arenas_allocate(&quick->seat, size, GRANULE, NULL);
    char *block = arenas_allocate_with_more(&quick->seat, size, &more);
    for (; more > 0; more--)
        quick_lists_push(quick, list, chunk_of(block + more * size));
    return block;
}

void *quick_lists_miss(struct quick_lists *quick, size_t size, size_t alignment, struct zeroes *zeroes) {
    quick->spilled_since_miss = 0;
    /* helgrind cannot be told that neighbours_look_intact reads without the lock on purpose. */
    if (size <= QUICK_CHUNK_MAX && valgrind_tool != HELGRIND) {
        quick->capacity = min_size(quick->capacity + 2 * size, CAPACITY_MAX);
        uint16_t *last_miss = &quick->recent_misses[hash_to_bits(size, RECENT_MISS_BITS)];
        bool is_repeat = *last_miss == size;
        *last_miss = (uint16_t)size;
        if (is_repeat && alignment == GRANULE && !zeroes) return refill(quick, size);
    }
    return arenas_allocate(&quick->seat, size, alignment, zeroes);
}

static void send_outgoing(struct quick_lists *quick) {
    arenas_free_list(quick->outgoing.first);
    quick->outgoing = (struct batch){NULL, 0};
    quick->outgoing_bytes = 0;
}

void quick_lists_spill(struct quick_lists *quick, struct chunk *chunk) {
    size_t size = chunk_size(chunk);
    if (chunk->arena == quick->seat.arena || valgrind_tool == HELGRIND || !neighbours_look_intact(chunk)) {
        arenas_free(chunk);
    } else {
        free_list_push(&quick->outgoing.first, block_of(chunk));
        quick->outgoing_bytes += size;
        if (++quick->outgoing.count == OUTGOING_COUNT_MAX || quick->outgoing_bytes >= OUTGOING_BYTES_MAX)
            send_outgoing(quick);
    }
    quick->spilled_since_miss += min_size(size, QUICK_CHUNK_MAX);
    if (quick->spilled_since_miss > EBB_BYTES && quick->capacity > 0) quick_lists_flush(quick);
}

static void flush_list(struct quick_lists *quick, unsigned list) {
    for (struct free_block *block = quick->heads[list]; block; block = next_free_block(block))
        quick->bytes -= chunk_size(chunk_of(block));
    arenas_free_list(quick->heads[list]);
    quick->heads[list] = NULL;
    quick->counts[list] = 0;
}

void quick_lists_sweep(struct quick_lists *quick, unsigned list) {
    if (!quick->was_used[list]) flush_list(quick, list);
    quick->was_used[list] = false;
}

void quick_lists_flush(struct quick_lists *quick) {
    for (unsigned list = 0; list < QUICK_LIST_COUNT && quick->bytes > 0; list++)
        flush_list(quick, list);
    send_outgoing(quick);
    quick->capacity = 0;
}

RACY_READER size_t quick_lists_bytes(const struct quick_lists *quick) {
    return RACY_READ(quick->bytes) + RACY_READ(quick->outgoing_bytes);
}

/* `list` is negative for chunks of any size. */
static const char *check_batch(struct batch batch, int list, size_t *bytes) {
    struct free_block *block = batch.first;
    for (size_t index = 0; index < batch.count; index++) {
        REQUIRE(block && kind_at(block) == KIND_CHUNKS, "a quick list leads outside the arenas");
        const struct chunk *chunk = chunk_of(block);
        REQUIRE(header_is_intact(chunk) && !is_free(chunk), "a chunk on a quick list has a bad header");
        REQUIRE(list < 0 || quick_list_for(chunk_size(chunk)) == (unsigned)list, "a chunk is on the wrong quick list");
        REQUIRE(has_cookie(block) && link_is_valid(block, block->link), "a free block was overwritten");
        *bytes += chunk_size(chunk);
        block = next_free_block(block);
    }
    REQUIRE(!block, "a quick list is longer than its count");
    return NULL;
}

const char *quick_lists_check(const struct quick_lists *quick) {
    size_t bytes = 0;
    const char *broken = check_batch(quick->outgoing, -1, &bytes);
    for (int list = 0; list < QUICK_LIST_COUNT && !broken; list++)
        broken = check_batch((struct batch){quick->heads[list], quick->counts[list]}, list, &bytes);
    REQUIRE(!broken, broken);
    REQUIRE(bytes == quick_lists_bytes(quick) && quick->bytes <= quick->capacity,
            "the quick lists miscount their bytes");
    return NULL;
}
