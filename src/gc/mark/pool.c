#include "gc/mark/pool.h"

#include "gc/mark/sieve.h"
#include "os/clock.h"
#include "os/proc/contents.h"
#include "os/scheduler.h"

/* Bytes of a range handed out at a time: enough to make the lock cheap, and few enough to share one array out. */
#define PIECE_SIZE (128 * KIB)

/* Bytes. A longer block may be mostly untouched, so it is worth asking the kernel what to skip. */
#define SPARSE_MIN (32 * MIB)

/* A marker without work spins this often, and then sleeps for so many nanoseconds at a time. */
#define SPINS_BEFORE_SLEEP 4096
#define IDLE_SLEEP 50000

/* Or for this share of the time that it has slept, if that is longer. Its wakes must not look like progress to the
 * warden, which keeps the deadline for a marker that is blocked. */
#define IDLE_SHARE 16

CACHE_ALIGNED _Atomic bool pool_is_hungry;

static struct scratch ranges;
static struct scratch customs;

/* Helpers cannot use the heap's locks, which know a thread by its TLS. */
static struct CACHE_ALIGNED {
    _Atomic bool is_locked;
    _Atomic uint32_t news; /* changes whenever an idle marker should look again */
    size_t working;        /* markers */
    size_t block_count;
    struct collected_slab *grey_slabs;
    size_t gift_count;
    mark_entry gift[GIFT_MAX];
} pool;
NOT_A_ROOT(pool);

static void lock(void) {
    for (unsigned spins = 0; atomic_exchange_explicit(&pool.is_locked, true, memory_order_acquire);) {
        while (LOAD(&pool.is_locked))
            ++spins < SPINS_BEFORE_SLEEP ? pause_briefly() : os_yield();
    }
}

static void unlock(bool has_news) {
    if (has_news) STORE(&pool.news, LOAD(&pool.news) + 1);
    STORE_RELEASE(&pool.is_locked, false);
}

bool pool_open(size_t block_count, size_t custom_count) {
    ranges.length = customs.length = 0;
    pool.block_count = block_count;
    return scratch_reserve(&ranges, block_count * sizeof(struct range)) &&
           scratch_reserve(&customs, custom_count * sizeof(void *));
}

static void push_range(struct range range) {
    SCRATCH_FIRST(struct range, &ranges)[SCRATCH_COUNT(struct range, &ranges)] = range;
    ranges.length += sizeof range;
}

bool pool_add_root(struct range range) {
    if (!scratch_reserve(&ranges, ranges.length + (pool.block_count + 1) * sizeof range)) return false;
    push_range(range);
    return true;
}

void pool_add_block(struct range range) {
    lock();
    push_range(range);
    unlock(true);
}

void pool_add_custom(void *block) {
    lock();
    bool is_first = customs.length == 0;
    SCRATCH_FIRST(void *, &customs)[SCRATCH_COUNT(void *, &customs)] = block;
    customs.length += sizeof block;
    unlock(is_first);
}

void pool_add_grey_slab(struct collected_slab *slab) {
    lock();
    if (!slab->is_grey) {
        slab->is_grey = true;
        slab->next_grey = pool.grey_slabs;
        pool.grey_slabs = slab;
    }
    unlock(true);
}

bool pool_give(const mark_entry *entries, size_t count) {
    lock();
    bool has_room = pool.gift_count == 0;
    for (; has_room && pool.gift_count < count; pool.gift_count++)
        pool.gift[pool.gift_count] = entries[pool.gift_count];
    STORE(&pool_is_hungry, false);
    unlock(true);
    return has_room;
}

void pool_empty(void) {
    ranges.length = customs.length = 0;
    pool.gift_count = 0;
    for (; pool.grey_slabs; pool.grey_slabs = pool.grey_slabs->next_grey)
        pool.grey_slabs->is_grey = false;
}

void pool_start_round(void) {
    pool.working = 1;
    STORE(&pool_is_hungry, false);
}

static struct range take_piece(void) {
    struct range *range = SCRATCH_FIRST(struct range, &ranges) + SCRATCH_COUNT(struct range, &ranges) - 1;
    if (range_size(*range) >= SPARSE_MIN) range->start = os_skip_unwritten(*range);
    struct range piece = {range->start, min_size(range->start + PIECE_SIZE, range->end)};
    range->start = piece.end;
    piece.end = min_size(piece.end + POINTER_BYTES - 1, range->end); /* an unaligned pointer may straddle the cut */
    if (range_size(*range) == 0) ranges.length -= sizeof *range;
    return piece;
}

static bool take_any(struct task *task, mark_entry *entries, bool takes_customs) {
    task->range = (struct range){0, 0};
    task->grey_slab = NULL;
    task->gift_count = task->custom_count = 0;
    if (takes_customs && customs.length > 0) {
        for (; task->custom_count < CUSTOMS_MAX && customs.length > 0; task->custom_count++) {
            customs.length -= sizeof(void *);
            task->customs[task->custom_count] = SCRATCH_FIRST(void *, &customs)[SCRATCH_COUNT(void *, &customs)];
        }
    } else if (pool.gift_count > 0) {
        for (; task->gift_count < pool.gift_count; task->gift_count++)
            entries[task->gift_count] = pool.gift[task->gift_count];
        pool.gift_count = 0;
    } else if (pool.grey_slabs) {
        task->grey_slab = pool.grey_slabs;
        task->grey_slab->is_grey = false;
        pool.grey_slabs = task->grey_slab->next_grey;
    } else if (ranges.length > 0) {
        task->range = take_piece();
    } else {
        return false;
    }
    return true;
}

static void await_news(uint32_t news) {
    for (unsigned spins = 0; spins < SPINS_BEFORE_SLEEP && LOAD(&pool.news) == news; spins++)
        pause_briefly();
    for (uint64_t slept = 0, sleep; LOAD(&pool.news) == news; slept += sleep) {
        sleep = clamp_size(slept / IDLE_SHARE, IDLE_SLEEP, PATIENCE_TICK);
        os_wait(&pool.news, news, sleep);
    }
}

bool pool_take(struct task *task, mark_entry *entries, bool was_working, bool takes_customs) {
    for (;; was_working = false) {
        lock();
        bool has_task = take_any(task, entries, takes_customs);
        pool.working = pool.working - was_working + has_task;
        bool is_over = pool.working == 0 && customs.length == 0;
        uint32_t news = LOAD(&pool.news);
        if (!has_task) STORE(&pool_is_hungry, true);
        unlock(is_over);
        if (has_task || is_over) return has_task;
        await_news(news);
    }
}
