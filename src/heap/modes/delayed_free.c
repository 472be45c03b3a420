#include "heap/modes/delayed_free.h"

#include "base/range.h"
#include "heap/modes/trailer.h"
#include "heap/slow/identify.h"

/* Eight queues to each doubling, and enough of them for CHUNK_MAX. */
#define QUEUE_PRECISION 3
#define QUEUE_COUNT 200

/* Linked through trailers. */
struct queue {
    void *oldest;
    struct trailer *newest;
};

static SPARSE struct {
    struct lock lock;
    size_t bytes;
    unsigned turn; /* the queue that gives up a block next */
    struct queue queues[QUEUE_COUNT];
} delayed;
NOT_A_ROOT(delayed);

static unsigned queue_for(size_t size) {
    return geometric_bin(size / GRANULE, QUEUE_PRECISION);
}

/* A small block is whole granules, and a chunk is with its header. */
static size_t with_tag(size_t usable_size) {
    return round_up(usable_size, GRANULE);
}

size_t delayed_free_round_up(size_t size) {
    return geometric_bin_start(queue_for(size - 1) + 1, QUEUE_PRECISION) * GRANULE;
}

void delayed_free_add(void *block, size_t usable_size) {
    struct trailer *trailer = trailer_of(block, usable_size);
    *trailer = (struct trailer){link_encode(trailer, NULL), key_for(trailer)};
    struct queue *queue = &delayed.queues[queue_for(usable_size)];
    lock_acquire(&delayed.lock);
    if (queue->oldest) {
        queue->newest->value = link_encode(queue->newest, block);
    } else {
        queue->oldest = block;
    }
    queue->newest = trailer;
    delayed.bytes += with_tag(usable_size);
    lock_release(&delayed.lock);
}

static void *take_oldest(struct queue *queue) {
    void *block = queue->oldest;
    if (!block) return NULL;
    size_t usable_size = identify(block, DOUBLE_FREE).usable_size;
    const struct trailer *trailer = trailer_of(block, usable_size);
    queue->oldest = link_decode(trailer, trailer->value);
    delayed.bytes -= with_tag(usable_size);
    return block;
}

void *delayed_free_take(size_t size) {
    if (queue_for(size) >= QUEUE_COUNT) return NULL;
    lock_acquire(&delayed.lock);
    void *block = take_oldest(&delayed.queues[queue_for(size)]);
    lock_release(&delayed.lock);
    return block;
}

void *delayed_free_take_beyond(size_t bytes) {
    void *block = NULL;
    lock_acquire(&delayed.lock);
    while (!block && delayed.bytes > bytes) {
        delayed.turn = (delayed.turn + 1) % QUEUE_COUNT;
        block = take_oldest(&delayed.queues[delayed.turn]);
    }
    lock_release(&delayed.lock);
    return block;
}

size_t delayed_free_bytes(void) {
    lock_acquire(&delayed.lock);
    size_t bytes = delayed.bytes;
    lock_release(&delayed.lock);
    return bytes;
}

void delayed_free_visit_lock(lock_visitor *visit, void *context) {
    visit(&delayed.lock, context);
}
