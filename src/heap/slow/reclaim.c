#include "heap/slow/reclaim.h"

#include "heap/pages/huge_pages.h"
#include "heap/shards/seating.h"
#include "os/clock.h"

/* After so many trims in a row that each gave back less than so many bytes, there is at most one in each interval of so
 * many milliseconds, unless that much is on loan. Each would only make the program fault the same few pages in again.
 */
#define IDLE_TRIM_COUNT 8
#define IDLE_TRIM_BYTES MIB
#define IDLE_TRIM_INTERVAL 100

/* Bytes of a teardown from one look at the other threads to the next, which costs time for each thread. */
#define TEARDOWN_BYTES MIB
#define TEARDOWN_BYTES_PER_THREAD (2 * KIB)

static CACHE_ALIGNED _Atomic uint64_t next_sweep; /* milliseconds */

static struct {
    _Atomic unsigned idle_count;
    _Atomic uint64_t last; /* milliseconds */
} trims;

static size_t sweep_everyone(struct thread_cache *cache, enum sweep sweep) {
    size_t released = 0;
    if (cache) cache_sweep(cache, sweep);
    threads_sweep(sweep);
    if (sweep != SWEEP_FOR_PEAK) huge_pages_retry_splits(sweep == SWEEP_BY_TIME);
    if (sweep != SWEEP_ALL && budget_keeps_all()) return 0;
    FOR_EACH_SHARD (shard)
        released += shard_sweep(shard, sweep);
    return released;
}

void reclaim_if_due(struct thread_cache *cache) {
    if (budget_lent() == 0 && pages_dirty_bytes() == 0) return; /* a small program never needs the clock */
    uint64_t now = os_milliseconds();
    if (LIKELY(now < LOAD(&next_sweep)) || !threads_begin_sweep(false)) return;
    bool is_first = LOAD(&next_sweep) == 0;
    if (now >= LOAD(&next_sweep)) {
        STORE(&next_sweep, now + SWEEP_PERIOD);
        if (!is_first) sweep_everyone(cache, SWEEP_BY_TIME);
        if (!is_first && !budget_keeps_all()) budget_release_pages(pages_unused_bytes());
    }
    threads_end_sweep();
}

void reclaim_in_teardown(struct thread_cache *cache) {
    static CACHE_ALIGNED _Atomic size_t bytes;
    static _Atomic size_t due = TEARDOWN_BYTES;
    bool is_due = FETCH_ADD(&bytes, cache->torn_down) >= LOAD(&due);
    cache->torn_down = 0;
    if (!is_due || !threads_begin_sweep(false)) return;
    STORE(&bytes, 0);
    STORE(&due, TEARDOWN_BYTES + TEARDOWN_BYTES_PER_THREAD * threads_with_caches());
    threads_sweep(SWEEP_FOR_PEAK);
    threads_end_sweep();
}

bool reclaim_before_peak(struct thread_cache *cache) {
    if (!threads_begin_sweep(false)) return false;
    sweep_everyone(cache, SWEEP_FOR_PEAK);
    threads_end_sweep();
    return true;
}

void reclaim_make_way(struct shard *shard, size_t size) {
    if (budget_keeps_all()) return;
    shard_make_way(shard, excess_over(size, pages_release(SIZE_MAX)));
}

size_t reclaim_everything(struct thread_cache *cache) {
    threads_begin_sweep(true);
    size_t released = sweep_everyone(cache, SWEEP_ALL) + budget_release_pages(SIZE_MAX);
    threads_end_sweep();
    return released;
}

size_t reclaim_on_request(struct thread_cache *cache) {
    uint64_t now = os_milliseconds();
    bool is_soon = now - LOAD(&trims.last) < IDLE_TRIM_INTERVAL;
    if (is_soon && LOAD(&trims.idle_count) >= IDLE_TRIM_COUNT && budget_lent() < IDLE_TRIM_BYTES) return 0;
    size_t released = reclaim_everything(cache);
    STORE(&trims.idle_count, released < IDLE_TRIM_BYTES ? LOAD(&trims.idle_count) + is_soon : 0);
    STORE(&trims.last, os_milliseconds());
    return released;
}
