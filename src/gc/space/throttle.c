#include "gc/space/throttle.h"

#include "base/bits.h"
#include "gc/space/pacing.h"
#include "os/atomic.h"
#include "os/clock.h"

/* This share of the room is there at once. Of the rest, t / (t + T / 2) is there after a time t, where T is how long
 * the cycle is expected to take: two thirds if that was right, and never all. */
#define BURST_SHARE 4

/* A request for more than this share of the room would use up a long stretch of time. It gets room of its own instead,
 * until such requests have had EXTRA_FACTOR times the room. */
#define BIG_SHARE 64
#define EXTRA_FACTOR 2

static struct {
    _Atomic uint64_t start;
    _Atomic uint64_t expected_ns;
    _Atomic size_t room;
    _Atomic size_t first_heap_bytes;
    _Atomic size_t extra;
} throttle;

void throttle_start(size_t room, uint64_t expected_ns) {
    STORE(&throttle.start, os_nanoseconds());
    STORE(&throttle.expected_ns, expected_ns);
    STORE(&throttle.room, room);
    STORE(&throttle.first_heap_bytes, pacing_heap_bytes());
    STORE(&throttle.extra, 0);
}

void throttle_note_request(size_t bytes) {
    size_t room = LOAD(&throttle.room);
    if (bytes > max_size(room / BIG_SHARE, MIB) && LOAD(&throttle.extra) < EXTRA_FACTOR * room)
        FETCH_ADD(&throttle.extra, bytes);
}

uint64_t throttle_delay(void) {
    size_t burst = LOAD(&throttle.room) / BURST_SHARE;
    size_t rationed = LOAD(&throttle.room) - burst;
    size_t used = excess_over(pacing_heap_bytes(), LOAD(&throttle.first_heap_bytes) + LOAD(&throttle.extra) + burst);
    if (used >= rationed) return UINT64_MAX;
    double due = (double)LOAD(&throttle.expected_ns) / 2 * (double)used / (double)(rationed - used);
    return due > (double)INT64_MAX ? UINT64_MAX : excess_over(LOAD(&throttle.start) + (uint64_t)due, os_nanoseconds());
}
