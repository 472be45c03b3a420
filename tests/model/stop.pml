/* Stops as src/os/stop makes them, of one thread that moves the only pointer to a block between a register and
 * memory. The thread may wait in a call that gets it parked, take a signal there, or hang where ptrace cannot reach it.
 * A continued transfer may poll first, which counts as parked: from there it can only go on to its call.
 * The collector may block on a page that the thread is to provide. It checks that the block is never freed, and that
 * the collector always returns.
 *
 * Each WITHOUT_ macro removes one safeguard. Time is left out: patience may run out during any wait. */

#define STOPS 3
#define STEPS 6 /* of the thread */

mtype = {RUNNING, WAITING, POLLING, PARKED, UNREACHABLE};
mtype thread_state = RUNNING;
bool in_register = true; /* otherwise the pointer is in memory */
bool is_seized;
bool is_held; /* it runs no instruction */
bool is_gate_shut;
bool needs_page;
bool has_got_away;
bool has_returned;

/* What the last stop remembers of a parked thread. */
bool has_record;
bool record_has_pointer;

active proctype thread() {
    byte steps;
    do
    :: atomic {
        !is_held && steps < STEPS -> steps++;
        if
        :: thread_state == RUNNING -> in_register = !in_register
        :: thread_state == RUNNING -> thread_state = WAITING
        :: thread_state == RUNNING -> thread_state = UNREACHABLE
        :: thread_state == WAITING -> thread_state = RUNNING
        :: thread_state == POLLING -> thread_state = PARKED
        :: thread_state == POLLING && !is_seized -> thread_state = RUNNING /* in a signal handler */
#ifdef WITHOUT_GATE
        :: thread_state == PARKED -> thread_state = RUNNING
#else
        :: thread_state == PARKED && !is_gate_shut -> thread_state = RUNNING
#endif
        :: thread_state == PARKED && !is_seized -> thread_state = RUNNING /* in a signal handler */
        :: else
        fi
    }
    :: atomic { !is_held && needs_page -> needs_page = false }
    od
}

/* release_all */
inline release() {
    is_held = false;
    is_seized = false;
    is_gate_shut = false
}

/* watch_collector */
active proctype warden() {
#ifndef WITHOUT_WARDEN
    do
    :: atomic { needs_page && is_held -> has_got_away = true; release() }
    od
#else
    skip
#endif
}

/* seize and await_interruptions */
inline stop() {
#ifndef WITHOUT_EARLY_GATE
    is_gate_shut = true;
#endif
#ifndef WITHOUT_SEIZING
    is_seized = true;
#endif
    is_asleep = has_record && (thread_state == PARKED || thread_state == POLLING);
    is_gate_shut = true;
    if
    :: is_asleep -> is_found = record_has_pointer
    :: atomic { !is_asleep && thread_state != UNREACHABLE -> is_held = true; is_found = in_register }
#ifndef WITHOUT_STOP_DEADLINE
    :: !is_asleep -> is_late = true
#endif
    fi
}

/* park_broken_calls */
inline resume() {
    atomic {
        if
        :: is_held && thread_state != RUNNING ->
            if
            :: thread_state = PARKED
            :: thread_state = POLLING
            fi;
#ifdef WITHOUT_NEW_RECORDS
            record_has_pointer = (has_record -> record_has_pointer : in_register);
#else
            record_has_pointer = in_register;
#endif
            has_record = true
        :: !is_held || thread_state != PARKED -> /* a wait that the kernel restarts need not be parked */
#ifndef WITHOUT_NEW_RECORDS
            has_record = is_asleep && !has_got_away;
#endif
            skip
        fi;
        release();
        is_asleep = false; is_late = false; is_found = false; has_got_away = false
    }
}

/* trace_in_stop and mark_in_stop */
active proctype collector() {
    byte number;
    bool is_asleep, is_late, is_found;
    for (number : 1 .. STOPS) {
        stop();
#ifdef WITHOUT_REFUSAL
        is_late = false;
#endif
        if
        :: is_late
        :: else ->
            if
            :: needs_page = true; !needs_page
            :: skip
            fi;
            is_found = is_found || !in_register;
#ifdef WITHOUT_ESCAPE_CHECK
            assert(is_found)
#else
            assert(is_found || has_got_away)
#endif
        fi;
        resume()
    }
    has_returned = true
}

active proctype observer() {
    timeout -> assert(has_returned)
}
