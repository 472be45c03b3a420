/* The throttle and the marker's deadline: two threads grow the heap through a concurrent cycle whose marker may finish,
 * die, or be stopped for good. It checks that the heap stays within its bound, and that every allocation returns.
 *
 * Each WITHOUT_ macro removes one safeguard. Time is left out: the throttle may delay any request, and patience may run
 * out whenever the marker is not running. */

#define THREADS 2
#define REQUESTS 4 /* by each thread */
#define ROOM 2
#define BIG 2 /* a request that gets room of its own; any other is 1 */
#define EXTRA_MAX 2

/* Threads pass the throttle before they grow the heap, so each may add one request to what it allows. */
#define BOUND (ROOM - 1 + EXTRA_MAX + THREADS * BIG)

mtype = {MARKING, DONE, DIED, STOPPED};
mtype marker = MARKING;
bool is_running = true;
byte growth; /* since the cycle began */
byte extra;
byte finished_threads;

/* end_cycle_if_over and snapshot_is_over */
inline poll() {
    atomic {
#ifndef WITHOUT_MARKER_DEADLINE
        marker = (marker == STOPPED -> DIED : marker);
#endif
        is_running = is_running && (marker == MARKING || marker == STOPPED)
    }
}

/* collect_keep_pace */
inline keep_pace() {
    atomic {
#ifdef WITHOUT_EXTRA_LIMIT
        extra = extra + (size == BIG -> BIG : 0)
#else
        extra = extra + (size == BIG && extra < EXTRA_MAX -> BIG : 0)
#endif
    }
    poll();
    do
    :: !is_running -> break
#ifdef WITHOUT_THROTTLE
    :: is_running -> break
#else
    :: is_running && growth < ROOM + extra -> break
#endif
#ifndef WITHOUT_POLLING
    /* A look that finds nothing changes nothing, and is left out so that a wait without end shows. */
#ifdef WITHOUT_MARKER_DEADLINE
    :: is_running && (marker == DONE || marker == DIED) -> poll()
#else
    :: is_running && marker != MARKING -> poll()
#endif
#endif
    od
}

active [THREADS] proctype thread() {
    byte count, size;
    for (count : 1 .. REQUESTS) {
        if
        :: size = 1
        :: size = BIG
        fi;
        keep_pace();
        atomic { growth = growth + size; assert(!is_running || growth <= BOUND) }
    }
    finished_threads++
}

active proctype snapshot() {
    if
    :: marker = DONE
    :: marker = DIED
    :: marker = STOPPED
    fi
}

active proctype observer() {
    timeout -> assert(finished_threads == THREADS)
}
