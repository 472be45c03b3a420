/* A concurrent cycle as src/gc builds it: two threads, a collector, its marker and a sweeper, over two blocks with one
 * pointer each, a root and a weak reference. It checks that nothing reachable is freed or handed out twice.
 *
 * Each WITHOUT_ macro removes one safeguard, and then Spin has to find a counter-example. The steps are sequentially
 * consistent: the code's comments say which releases and acquires stand for that. Finalizers are left out. */

#define CYCLES 2
#define BIT(block) ((1 << (block)) >> 1) /* block 0 is null */
#define ALL 3

byte allocated; /* the states, a bit for each block */
byte leased;    /* taken from a cursor, and not yet allocated */
byte field[3];
byte root;
byte held[2];   /* each thread's register that the program sees */
byte loaded[2]; /* its register inside the library */

byte weak;
byte kept_in_cycle;
byte running_cycle;
bool is_locked; /* the cycle's lock; the collector's `all locks` include it */

/* Shared with the snapshot. */
byte logged;
bool is_closed;
byte verdict;
bool weak_is_dead;
mtype = {IDLE, MARKING, DONE, DIED};
mtype marker = IDLE;

/* The snapshot's own memory. */
byte copy_allocated, copy_field[3], copy_weak, marked;

byte unswept;

#define STEP(set, fields) ((set) | ((set) & 1 -> BIT(fields[1]) : 0) | ((set) & 2 -> BIT(fields[2]) : 0))
#define REACHABLE STEP(BIT(root) | BIT(held[0]) | BIT(held[1]), field)
#define IS_SOLE_OWNER(block) \
    (root != block && held[1 - me] != block && loaded[1 - me] != block && field[3 - block] != block)

/* cursor_take */
inline allocate(block) {
    atomic {
        !((allocated | leased) & BIT(block)) -> assert(!(REACHABLE & BIT(block)));
        leased = leased | BIT(block);
        field[block] = 0;
#ifndef WITHOUT_PIN
        loaded[me] = block;
#endif
    }
    atomic { allocated = allocated | BIT(block); leased = leased & ~BIT(block) }
    atomic { held[me] = block; loaded[me] = 0 }
}

/* gc_free */
inline free() {
    atomic {
        held[me] && IS_SOLE_OWNER(held[me]) && !is_locked -> loaded[me] = held[me];
        held[me] = 0;
        weak = (weak == loaded[me] -> 0 : weak);
        field[loaded[me]] = 0
    }
    atomic { allocated = allocated & ~BIT(loaded[me]); loaded[me] = 0 }
}

/* pac_gc_weak_get and concurrent_keep */
inline read_weak() {
    atomic { weak -> loaded[me] = weak }
    cycle = running_cycle;
    if
    :: cycle != 0 && kept_in_cycle != cycle ->
        atomic {
            !is_locked ->
            if
            :: running_cycle == 0 || kept_in_cycle == running_cycle
#ifdef WITHOUT_LOG
            :: else
#else
            :: running_cycle != 0 && kept_in_cycle != running_cycle && !is_closed ->
                logged = logged | BIT(loaded[me]);
                kept_in_cycle = running_cycle
#ifdef WITHOUT_WAIT
            :: else
#else
            :: else -> loaded[me] = 0 /* it waits, and starts again */
#endif
#endif
            fi
        }
    :: else
    fi;
    atomic {
#ifndef WITHOUT_SECOND_LOAD
        loaded[me] = (weak == loaded[me] -> loaded[me] : 0);
#endif
        held[me] = loaded[me];
        loaded[me] = 0;
        cycle = 0;
        assert(!(REACHABLE & ~allocated))
    }
}

proctype busy_thread() {
    byte me = 0, cycle;
    do
    :: allocate(1)
    :: allocate(2)
    :: free()
    :: read_weak()
    :: atomic { held[me] && !weak && running_cycle == 0 && !loaded[1 - me] -> weak = held[me] }
    :: root = held[me]
    :: held[me] = root
    :: atomic { held[me] -> field[held[me]] = root }
    :: held[me] = field[held[me]]
    od
}

/* A second busy one would make the search several times as long. */
proctype reading_thread() {
    byte me = 1, cycle;
    do
    :: read_weak()
    :: held[me] = 0
    od
}

/* mark_in_snapshot */
proctype snapshot() {
    byte seen;
    do
    :: marker == MARKING ->
        marked = STEP(marked, copy_field);
        do
        :: atomic { logged != seen -> seen = logged; marked = STEP(marked | seen, copy_field) }
#ifdef WITHOUT_ATOMIC_CLOSE
        :: logged == seen -> is_closed = true; break
#else
        :: atomic { logged == seen -> is_closed = true }; break
#endif
        od;
        atomic {
#ifdef WITHOUT_SNAPSHOT_STATES
            verdict = ALL & ~marked;
#else
            verdict = copy_allocated & ~marked;
#endif
            weak_is_dead = (BIT(copy_weak) & ~marked) != 0;
            seen = 0;
            marker = DONE
        }
    :: atomic { marker == MARKING -> verdict = copy_allocated & ~marked; marker = DIED } /* killed half way */
    od
}

/* begin and end_cycle */
proctype collector() {
    byte number;
    for (number : 1 .. CYCLES) {
#ifdef WITHOUT_FINISHED_SWEEP
        is_locked = true;
#else
        atomic { unswept == 0 -> is_locked = true }
#endif
#ifndef WITHOUT_EARLY_NUMBER
        running_cycle = number;
#endif
        atomic { /* the world is stopped */
            copy_allocated = allocated;
            copy_field[1] = field[1];
            copy_field[2] = field[2];
            copy_weak = weak;
            marked = BIT(root) | BIT(held[0]) | BIT(held[1]) | BIT(loaded[0]) | BIT(loaded[1]);
            marker = MARKING
        }
        running_cycle = number;
        is_locked = false;

        atomic { marker == DONE || marker == DIED -> is_locked = true }
#ifdef WITHOUT_LATE_CLOSE
        running_cycle = 0;
#endif
        weak = (weak_is_dead -> 0 : weak);
#ifdef WITHOUT_OUTCOME_CHECK
        unswept = verdict;
#else
        unswept = (marker == DONE -> verdict : 0);
#endif
        running_cycle = 0;
        atomic {
            marker = IDLE; logged = 0; is_closed = false; verdict = 0; weak_is_dead = false; marked = 0;
            copy_allocated = 0; copy_field[1] = 0; copy_field[2] = 0; copy_weak = 0;
            is_locked = false
        }
    }
}

/* collected_slab_sweep */
inline sweep(block) {
    atomic {
        unswept & BIT(block) -> assert(!(REACHABLE & BIT(block)));
        field[block] = 0;
#ifdef WITHOUT_BYTE_STORES
        states = allocated
    }
    atomic {
        allocated = states;
#endif
        allocated = allocated & ~BIT(block);
        unswept = unswept & ~BIT(block)
    }
}

proctype sweeper() {
    byte states;
    do
    :: sweep(1)
    :: sweep(2)
    od
}

init {
    atomic { run busy_thread(); run reading_thread(); run snapshot(); run collector(); run sweeper() }
}
