/* A major collection as src/managed builds it: mutators with store buffers and grey stacks of their own, and the
 * collector, over the shared root and three objects. It checks that nothing reachable is freed, finalized or taken for
 * a dead key. With LIVENESS it checks that the cycle ends, under weak fairness, if each running thread polls between
 * any two operations. The steps have the names that the code's comments give them.
 *
 * A SCENARIO_ macro chooses the first heap and each thread's operations, which it does in any order and any number of
 * times. Each WITHOUT_ macro removes one safeguard, and then Spin has to find a counter-example.
 *
 * Left out:
 * - moving. Survivors become old in place, and there is no incremental copying, compaction, stop of the world or fork
 * - memory weaker than TSO, a store buffer of more than two entries, and the collector's own store buffer
 * - units. The sweep frees all that is white at the first moment at which it could free any of it
 * - large objects, a second ephemeron, ambiguous roots that are no references, and the making of the shared root
 * - the overflow of grey packets and of the remembered set, and who holds a queue of finalized objects
 * - pacing and slices: the collector is a process of its own, whichever thread does its work */

#define LOADS 1     /* the shared root's child */
#define DESCENDS 2  /* to the child of what it holds */
#define STORES 4    /* what it holds, in the shared root */
#define CUTS 8      /* stores null in what it holds */
#define EXTENDS 16  /* stores a new object in what it holds, if that is not shared */
#define MAKES 32    /* an object that refers to what it holds. An ephemeron's value is the shared root's child */
#define COLLECTS 64 /* its nursery */
#define SPILLS 128  /* its grey stack */
#define READS 256   /* the ephemeron */
#define REGISTERS 512
#define TAKES 1024 /* a finalized object */
#define BLOCKS 2048
#define VISITS 4096 /* attaches and detaches */

/* Object 0 is null. Each has one child, but the ephemeron, whose child is its key, also has a value. */
#define ROOT 1
#define A 2
#define B 3
#define C 4

#if defined(SCENARIO_STORES)
#define FIRST (LOADS | STORES)
#define SECOND (LOADS | STORES)
#define HEAP old(A, SHARED, 0); old(ROOT, SHARED, 0); held[1] = A

#elif defined(SCENARIO_CHAIN)
#define FIRST (LOADS | DESCENDS | CUTS | SPILLS)
#define SECOND (LOADS | STORES)
#define HEAP old(A, SHARED, B); old(B, SHARED, 0); old(ROOT, SHARED, A)

#elif defined(SCENARIO_YOUNG)
#define FIRST (LOADS | MAKES | STORES | COLLECTS)
#define SECOND (LOADS | DESCENDS)
#define HEAP old(A, SHARED, 0); old(ROOT, SHARED, 0); held[0] = A
#define LAST B
#define PUBLISHES

#elif defined(SCENARIO_TWO_CYCLES)
#define FIRST (EXTENDS | DESCENDS | COLLECTS | REGISTERS | TAKES)
#define HEAP old(A, PRIVATE, 0); old(ROOT, SHARED, 0); held[0] = A
#define LAST B
#define CYCLES 2

#elif defined(SCENARIO_REVERSAL)
#define FIRST STORES
#define SECOND (LOADS | DESCENDS)
#define HEAP old(A, PRIVATE, B); old(B, PRIVATE, C); old(C, PRIVATE, A); old(ROOT, SHARED, 0); held[0] = A
#define PUBLISHES

#elif defined(SCENARIO_WEAK)
#define FIRST (LOADS | READS)
#define SECOND (LOADS | READS)
#define EPHEMERON A
#define HEAP old(A, SHARED, B); memory[VALUE] = C; old(B, SHARED, 0); old(C, SHARED, 0); old(ROOT, SHARED, A)

#elif defined(SCENARIO_PUBLISHED_EPHEMERON)
#define FIRST (STORES | READS | SPILLS)
#define EPHEMERON A
#define HEAP \
    old(A, PRIVATE, B); memory[VALUE] = C; old(B, PRIVATE, 0); old(ROOT, SHARED, 0); held[0] = A; \
    if :: old(C, PRIVATE, 0) :: old(C, SHARED, 0) fi
#define PUBLISHES

#elif defined(SCENARIO_YOUNG_EPHEMERON)
#define FIRST (MAKES | STORES | READS | COLLECTS)
#define EPHEMERON A
#define HEAP old(B, PRIVATE, 0); old(C, SHARED, 0); old(ROOT, SHARED, C); held[0] = B
#define PUBLISHES

#elif defined(SCENARIO_FINALIZATION) /* of a key, of an ephemeron, and of an object that the last cycle found dead */
#define FIRST (LOADS | READS | TAKES)
#define SECOND (LOADS | READS)
#define EPHEMERON A
#define HEAP \
    old(A, SHARED, B); memory[VALUE] = C; old(B, SHARED, 0); old(C, SHARED, 0); \
    if \
    :: old(ROOT, SHARED, A); registered = BIT(B) \
    :: old(ROOT, SHARED, 0); registered = BIT(A) \
    :: old(ROOT, SHARED, 0); ready = BIT(B) \
    fi

#elif defined(SCENARIO_BLOCKING)
#define FIRST (LOADS | BLOCKS)
#define SECOND (LOADS | STORES)
#define HEAP old(A, SHARED, 0); old(ROOT, SHARED, A)

#elif defined(SCENARIO_VISITOR)
#define FIRST LOADS
#define SECOND LOADS
#define THIRD (LOADS | STORES | VISITS)
#define HEAP old(A, SHARED, B); old(B, SHARED, 0); old(ROOT, SHARED, A)

#elif defined(SCENARIO_BEQUEST) /* what a detached thread has registered passes to another */
#define FIRST (TAKES | DESCENDS)
#define SECOND (LOADS | MAKES | REGISTERS | VISITS)
#define HEAP old(A, SHARED, 0); old(ROOT, SHARED, A)
#define LAST B

#elif defined(SCENARIO_WAITS) /* all that can keep a cycle from ending */
#define FIRST (READS | BLOCKS | LOADS)
#define SECOND VISITS
#define EPHEMERON A
#define HEAP old(A, SHARED, B); old(B, SHARED, 0); old(ROOT, SHARED, A)
#endif

#if defined(THIRD)
#define THREADS 3
#elif defined(SECOND)
#define THREADS 2
#define THIRD 0
#else
#define THREADS 1
#define SECOND 0
#define THIRD 0
#endif
#ifndef CYCLES
#define CYCLES 1
#endif
#ifndef EPHEMERON
#define EPHEMERON 7 /* no object */
#endif
#ifndef LAST
#define LAST C
#endif

#define OPERATIONS(thread) (thread == 0 -> FIRST : (thread == 1 -> SECOND : THIRD))
#define ANYONE(operations) ((FIRST | SECOND | THIRD) & (operations))
#define HAS_EPHEMERON (EPHEMERON <= LAST)
#define BIT(object) ((1 << (object)) >> 1)
#define LOWEST(set) ((set) & 1 -> 1 : ((set) & 2 -> 2 : ((set) & 4 -> 3 : 4)))

#define SYNC_1 0
#define SYNC_2 1
#define MARKING 2
#define CLOSING 3
#define CLEARED 4
#define SWEEPING 5

/* The words that store buffers delay. A side byte is 0 unless the object is old. */
#define CHILD(object) (object)
#define KEY CHILD(EPHEMERON)
#define VALUE 5
#define SIDE(object) (5 + (object))
byte memory[SIDE(C) + 1];

#define WHITE (3 - black)
#define GREY (4 + black)
byte black = 1;

/* No other mutator reads a header before a later store has come out of the buffer, so these need none. */
#define FREE 0
#define PRIVATE 1
#define SHARED 2
#define YOUNG(thread) (3 + (thread))
byte state[C + 1];

byte request = SWEEPING;
byte unanswered;
mtype = {IS_OPEN, IS_CLOSING, HAS_ENDED};
mtype marking_state = HAS_ENDED;
byte packets; /* this and all other lists of objects are sets, with a bit for each */
byte registered, ready;
byte cycles_ended;

byte held[THREADS]; /* a thread's one root */
byte phase[THREADS] = SWEEPING;
byte colour[THREADS] = 1;
byte greys[THREADS];
byte young_cells[THREADS];
byte attached, pending; /* a bit for each thread */
bool is_blocked[THREADS];
bool is_acted_for[THREADS]; /* the collector holds its lock */

#define IS_PENDING(thread) (pending & 1 << (thread))
#define IS_SHADING (phase[me] < CLEARED)

#ifdef LIVENESS
#define MAY(operation) (OPERATIONS(me) & (operation) && (!IS_PENDING(me) || operation == VISITS))
#else
#define MAY(operation) (OPERATIONS(me) & (operation))
#endif

hidden byte each, pass, found; /* within one step */

/* A store buffer's entries are address << 3 | value, or 0. Under TSO a release store waits its turn like any other, and
 * only a lock or another read-modify-write waits until the buffer is empty. */
byte older[THREADS], newer[THREADS];

#define IS_DRAINED (!older[me])
#define LOAD(address) \
    (newer[me] >> 3 == (address) -> newer[me] & 7 : (older[me] >> 3 == (address) -> older[me] & 7 : memory[address]))

inline write_oldest(thread) {
    memory[older[thread] >> 3] = older[thread] & 7;
    older[thread] = newer[thread];
    newer[thread] = 0
}

inline put(address, word) {
    if
    :: newer[me] -> write_oldest(me)
    :: else
    fi;
    if
    :: older[me] -> newer[me] = (address) << 3 | (word)
    :: else -> older[me] = (address) << 3 | (word)
    fi
}

inline old(object, its_state, its_child) {
    state[object] = its_state;
    memory[SIDE(object)] = black;
    memory[CHILD(object)] = its_child
}

inline free(object) {
    state[object] = FREE;
    memory[SIDE(object)] = 0;
    memory[CHILD(object)] = 0;
    memory[VALUE] = (object == EPHEMERON -> 0 : memory[VALUE])
}

/* Sets `found`. If keys are weak, the ephemeron leads to its value alone, and only once its key is reached. */
inline reach(keys_are_weak) {
    found = BIT(ROOT) | ready | BIT(held[0]) | BIT(held[1 % THREADS]) | BIT(held[2 % THREADS]);
    for (pass : 0 .. 3 * C - 1) {
        each = 1 + pass % C;
        if
        :: found & BIT(each) && each != EPHEMERON -> found = found | BIT(memory[CHILD(each)])
#if HAS_EPHEMERON
        :: found & BIT(each) && each == EPHEMERON && (!keys_are_weak || found & BIT(memory[KEY])) ->
            found = found | BIT(memory[KEY]) | BIT(memory[VALUE])
#endif
        :: else
        fi
    }
}

#define THOSE_WITH(array, base, word) \
    ((array[base + 1] == word) | (array[base + 2] == word) << 1 | (array[base + 3] == word) << 2 | \
     (array[base + 4] == word) << 3)
#define WHITE_ONES THOSE_WITH(memory, SIDE(0), WHITE)
#define FREE_ONES THOSE_WITH(state, 0, FREE)

inline check_dead(objects, keys_are_weak) {
    reach(keys_are_weak);
    assert(!(found & (objects)))
}

/* What also holds, but is not checked without a safeguard, where it would hide the loss of an object. */
#ifdef LEMMAS
#define lemma(condition) assert(condition)
#else
#define lemma(condition) skip
#endif

/* The test and the write are apart, as the write goes through the buffer. */
inline shade(object) {
    if
    :: object && LOAD(SIDE(object)) == WHITE -> greys[me] = greys[me] | BIT(object); put(SIDE(object), GREY)
    :: else
    fi
}

/* For the collector, and for roots, which are shaded while the marker waits and between two read-modify-writes. */
inline shade_at_once(object, stack) {
    if
    :: object && memory[SIDE(object)] == WHITE -> stack = stack | BIT(object); memory[SIDE(object)] = GREY
    :: else
    fi
}

inline spill(thread) {
    packets = packets | greys[thread];
    greys[thread] = 0
}

#define CHILDREN(object) (BIT(memory[CHILD(object)]) | (object == EPHEMERON -> BIT(memory[VALUE]) : 0))

/* The children of all old objects stand for the remembered set. */
inline minor_collect(thread) {
#if ANYONE(MAKES | EXTENDS)
    found = BIT(held[thread]) | young_cells[thread];
    for (pass : 0 .. 3 * C - 1) {
        each = 1 + pass % C;
        found = found | (state[each] != YOUNG(thread) || found & BIT(each) -> CHILDREN(each) : 0)
    }
    for (each : A .. LAST) {
        if
        :: state[each] == YOUNG(thread) && found & BIT(each) ->
            state[each] = PRIVATE;
            memory[SIDE(each)] = colour[thread]
        :: state[each] == YOUNG(thread) && !(found & BIT(each)) -> free(each)
        :: else
        fi
    }
#endif
    registered = registered | young_cells[thread];
    young_cells[thread] = 0
}

inline set_phase(thread, new_phase) {
    phase[thread] = new_phase;
    colour[thread] = (new_phase < MARKING -> WHITE : black)
}

inline take_roots(thread) {
#ifdef WITHOUT_WHITE_SURVIVORS
    set_phase(thread, MARKING);
#endif
    minor_collect(thread);
    shade_at_once(held[thread], greys[thread])
}

/* The caller has seen that a request is pending, and the thread's buffer is empty. It is one step, as the marker waits
 * meanwhile, and no other mutator can see what it promotes. */
inline answer(thread) {
    d_step {
        if
        :: request == MARKING -> take_roots(thread)
        :: else
        fi;
        set_phase(thread, request);
        if
        :: request == MARKING || request == CLOSING -> spill(thread)
        :: else
        fi;
        pending = pending & ~(1 << thread);
        unanswered--
    }
}

inline attach() {
    attached = attached | 1 << me;
#ifdef WITHOUT_ADOPTING
    set_phase(me, SWEEPING)
#else
    set_phase(me, request)
#endif
}

/* Its phase is reset only so that all detached threads are one state. */
inline detach() {
    d_step {
        MAY(VISITS) && IS_DRAINED -> held[me] = 0;
        minor_collect(me);
#ifndef WITHOUT_LAST_SPILL
        spill(me)
#endif
    }
    do
#ifdef WITHOUT_LAST_ANSWER
    :: atomic { pending = pending & ~(1 << me);
#else
    :: atomic { IS_PENDING(me) -> answer(me) }
    :: atomic {
        !IS_PENDING(me) ->
#endif
        attached = attached & ~(1 << me);
        greys[me] = 0;
        phase[me] = SWEEPING;
        colour[me] = 1;
        break
    }
    od
}

inline block() {
    d_step { OPERATIONS(me) & BLOCKS && IS_DRAINED -> is_blocked[me] = true }
}

inline resume() {
    do
#ifdef LIVENESS
    :: is_blocked[me] /* it need never return */
#endif
    :: atomic { !is_acted_for[me] -> is_blocked[me] = false; break }
    od;
    if
    :: atomic { IS_PENDING(me) -> answer(me) }
    :: !IS_PENDING(me)
    fi
}

inline cancel_closing() {
#ifndef WITHOUT_CANCELLING
    marking_state = (marking_state == IS_CLOSING -> IS_OPEN : marking_state);
#endif
    is_open = marking_state != HAS_ENDED
}

#ifdef WITHOUT_COLOUR_TEST
#define LOOKS_WHITE(object) true
#else
#define LOOKS_WHITE(object) (LOAD(SIDE(object)) == WHITE)
#endif

/* Leaves `key` null if it is dead. The code takes it for granted that the key is still white once marking has ended,
 * and the lemma shows that it is. */
inline read_ephemeron() {
    value = LOAD(VALUE);
    key = LOAD(KEY);
    if
    :: d_step { key && (phase[me] == MARKING || phase[me] == CLOSING) && LOOKS_WHITE(key) }
        d_step { IS_DRAINED -> cancel_closing() }
        d_step {
            if
            :: is_open ->
#ifndef WITHOUT_KEY_SHADING
                shade(key);
#endif
                is_open = false
            :: !is_open && LOAD(SIDE(key)) == WHITE -> check_dead(BIT(key), true); key = 0
            :: else -> lemma(false)
            fi
        }
    :: else
    fi
}

inline claim(object) {
#if HAS_EPHEMERON && !defined(WITHOUT_SETTLING)
    if
    :: object == EPHEMERON && state[object] == PRIVATE ->
        read_ephemeron();
        d_step {
            if
            :: !key -> put(KEY, 0); put(VALUE, 0)
#ifndef WITHOUT_VALUE_SHADING
            :: key && IS_SHADING -> shade(value)
#endif
            :: else
            fi;
            key = 0;
            value = 0
        }
    :: else
    fi;
#endif
    d_step {
        if
        :: state[object] == YOUNG(me) -> put(SIDE(object), colour[me])
        :: else
        fi;
        state[object] = SHARED
    }
}

#define SLOT_COUNT(object) (object == EPHEMERON -> 2 : object != 0)
#define SLOT(object, index) (CHILD(object) + (index) * (VALUE - CHILD(object)))

/* Shares what the thread holds. The walk's stack either has room for everything, or is full from the start. */
inline publish() {
    atomic {
        MAY(STORES) && IS_DRAINED && held[me] && state[held[me]] != SHARED -> child = held[me];
        if
        :: reverses = true
        :: skip
        fi
    }
    do
    :: child ->
        claim(child);
        d_step {
            if
            :: reverses && current ->
#ifndef WITHOUT_REVERSAL_SHADING
                if
                :: IS_SHADING -> shade(child)
                :: else
                fi;
#endif
                reversal_index = (current == EPHEMERON -> index - 1 : reversal_index);
                put(SLOT(current, index - 1), parent)
            :: else
            fi;
            if
            :: reverses -> parent = current; current = child; index = 0
            :: else -> stack = stack | BIT(child)
            fi;
            child = 0
        }
    :: d_step {
        !child && index < SLOT_COUNT(current) -> child = LOAD(SLOT(current, index));
        child = (state[child] == SHARED -> 0 : child);
        index++
    }
    :: d_step {
        !child && index == SLOT_COUNT(current) && parent -> index = (parent == EPHEMERON -> reversal_index : 0);
        each = LOAD(SLOT(parent, index));
        put(SLOT(parent, index), current);
        current = parent;
        parent = each;
        index++
    }
    :: d_step {
        !child && index == SLOT_COUNT(current) && stack -> current = LOWEST(stack);
        stack = stack & ~BIT(current);
        index = 0
    }
#if ANYONE(SPILLS)
    :: d_step { MAY(SPILLS) && IS_DRAINED -> spill(me) }
#endif
    :: atomic {
        !child && index == SLOT_COUNT(current) && !parent && !stack ->
        current = 0; index = 0; reversal_index = 0; reverses = false;
        break
    }
    od
}

#ifdef WITHOUT_OLD_SHADING
#define OLD_VALUE 0
#else
#define OLD_VALUE (IS_SHADING && state[holder] < YOUNG(0) -> LOAD(CHILD(holder)) : 0)
#endif

/* Stores `target` in `holder`. The operation's first step has set `previous` to OLD_VALUE. */
inline store() {
    do
    :: d_step { previous -> shade(previous); previous = 0 }
    :: atomic {
        d_step {
            !previous ->
#ifndef WITHOUT_NEW_SHADING
            if
            :: phase[me] < MARKING && state[holder] < YOUNG(0) -> shade(target)
            :: else
            fi;
#endif
            put(CHILD(holder), target);
            holder = 0;
            target = 0
        }
        break
    }
    od
}

inline make(object, its_child) {
    object = LOWEST(FREE_ONES);
    state[object] = YOUNG(me);
    put(CHILD(object), its_child)
}

#define HOLDS_PLAIN_OBJECT (held[me] && held[me] != EPHEMERON)
#define HAS_ROOM (FREE_ONES & (1 << LAST) - 1)

proctype mutator(byte me) {
    byte holder, target, previous;
    byte key, value;
    bool is_open;
    byte child, current, parent, index, reversal_index, stack;
    bool reverses;
#if ANYONE(VISITS)
    if
    :: OPERATIONS(me) & VISITS ->
away:   atomic { attach() }
    :: else
    fi;
#endif
    do
#ifdef WITHOUT_RELEASING /* the answer overtakes the thread's stores */
    :: atomic { IS_PENDING(me) -> answer(me) }
#else
    :: atomic { IS_PENDING(me) && IS_DRAINED -> answer(me) }
#endif
    :: d_step { held[me] -> held[me] = 0 }
#if ANYONE(LOADS)
    :: d_step { MAY(LOADS) -> held[me] = LOAD(CHILD(ROOT)) }
#endif
#if ANYONE(DESCENDS)
    :: d_step { MAY(DESCENDS) && HOLDS_PLAIN_OBJECT -> held[me] = LOAD(CHILD(held[me])) }
#endif
#if ANYONE(STORES | CUTS | EXTENDS)
    :: if
#if ANYONE(STORES)
        :: d_step {
            MAY(STORES) && (!held[me] || state[held[me]] == SHARED) -> holder = ROOT;
            target = held[me];
            previous = OLD_VALUE
        }
#endif
#ifdef PUBLISHES
        :: publish();
            atomic { holder = ROOT; target = held[me]; previous = OLD_VALUE }
#endif
#if ANYONE(CUTS)
        :: d_step { MAY(CUTS) && HOLDS_PLAIN_OBJECT -> holder = held[me]; previous = OLD_VALUE }
#endif
#if ANYONE(EXTENDS)
        :: d_step {
            MAY(EXTENDS) && HOLDS_PLAIN_OBJECT && state[held[me]] != SHARED && HAS_ROOM -> holder = held[me];
            make(target, 0);
            previous = OLD_VALUE
        }
#endif
        fi;
        store()
#endif
#if ANYONE(MAKES)
    :: d_step {
        MAY(MAKES) && HAS_ROOM && held[me] -> make(each, held[me]);
        held[me] = each;
#if HAS_EPHEMERON
        if
        :: each == EPHEMERON -> value = LOAD(CHILD(ROOT)); put(VALUE, value); value = 0
        :: else
        fi
#endif
    }
#endif
#if ANYONE(COLLECTS)
    :: d_step { MAY(COLLECTS) && IS_DRAINED -> minor_collect(me) }
#endif
#if ANYONE(SPILLS)
    :: d_step { MAY(SPILLS) && IS_DRAINED -> spill(me) }
#endif
#if ANYONE(READS)
    :: MAY(READS) && held[me] == EPHEMERON ->
        read_ephemeron();
        if
        :: d_step { held[me] = key; key = 0; value = 0 }
        :: d_step { key -> held[me] = value; key = 0; value = 0 }
        fi
#endif
#if ANYONE(REGISTERS)
    :: d_step { MAY(REGISTERS) -> young_cells[me] = young_cells[me] | BIT(held[me]) }
#endif
#if ANYONE(TAKES)
    :: d_step {
        MAY(TAKES) && IS_DRAINED && ready -> held[me] = LOWEST(ready);
#ifndef WITHOUT_TAKEN_SHADING
        if
        :: IS_SHADING -> shade(held[me])
        :: else
        fi;
#endif
        ready = ready & ~BIT(held[me])
    }
#endif
#if ANYONE(BLOCKS)
    :: block(); resume()
#endif
#if ANYONE(VISITS)
    :: detach(); goto away
#endif
    od
}

inline answer_for_blocked(thread) {
    atomic {
        is_blocked[thread] && IS_PENDING(thread) ->
#ifndef WITHOUT_BLOCKED_LOCK
        is_acted_for[thread] = true
#endif
    }
    atomic { answer(thread); is_acted_for[thread] = false }
}

inline post(new_phase) {
    request = new_phase;
    pending = attached;
    unanswered = (attached & 1) + (attached >> 1 & 1) + (attached >> 2)
}

/* Only the first thread ever blocks. */
inline await_answers() {
#if ANYONE(BLOCKS) && !defined(WITHOUT_ANSWER_FOR_BLOCKED)
    do
    :: answer_for_blocked(0)
    :: unanswered == 0 -> break
    od
#else
    unanswered == 0
#endif
}

inline push(address) {
    marker_greys = marker_greys | BIT(memory[address])
}

/* A mutator's write of a side byte between the test and the painting is as one just before both. */
inline blacken(object) {
    d_step {
        !scanned && marker_greys & BIT(object) -> marker_greys = marker_greys & ~BIT(object);
        scanned = (memory[SIDE(object)] == WHITE || memory[SIDE(object)] > 4 -> object : 0);
        memory[SIDE(object)] = (scanned -> black : memory[SIDE(object)])
    }
}

#define trace trace_greys /* the word is one of Promela's own */

/* `awaited` is the key under which the ephemeron is in the table. Any other may hash to the same bucket. */
inline trace() {
    do
    :: blacken(ROOT)
    :: blacken(A)
    :: blacken(B)
    :: blacken(C)
#if HAS_EPHEMERON
    :: scanned ->
        if
        :: d_step { awaited && memory[KEY] == scanned -> awaited = 0 }
            push(VALUE)
        :: awaited != scanned || memory[KEY] != scanned
        fi;
        if
        :: d_step { scanned != EPHEMERON -> push(CHILD(scanned)); scanned = 0 }
        :: d_step { scanned == EPHEMERON -> scanned = memory[KEY] }
            if
            :: d_step {
                scanned && memory[SIDE(scanned)] == WHITE -> awaited = (awaited -> awaited : scanned);
                scanned = 0
            }
            :: d_step { !scanned || memory[SIDE(scanned)] != WHITE -> scanned = 0 }
                push(VALUE)
            fi
        fi
#else
    :: d_step { scanned -> push(CHILD(scanned)); scanned = 0 }
#endif
    :: d_step { !scanned && !marker_greys && packets -> marker_greys = packets; packets = 0 }
    :: !scanned && !marker_greys && !packets -> break
    od
}

inline close() {
    has_closed = !packets;
    d_step {
        has_closed = has_closed && marking_state == IS_CLOSING;
        marking_state = (has_closed -> HAS_ENDED : IS_OPEN)
    }
}

inline clear_ephemerons() {
#if HAS_EPHEMERON
    awaited = (awaited -> memory[KEY] : 0);
    if
    :: d_step { awaited && memory[SIDE(awaited)] == WHITE -> check_dead(BIT(awaited), true); awaited = 0 }
        memory[KEY] = 0;
        memory[VALUE] = 0
    :: d_step { !awaited || memory[SIDE(awaited)] != WHITE -> awaited = 0 }
    fi
#else
    skip
#endif
}

/* The marker's stack is empty before this, but for the shared root. */
inline shade_all(objects) {
    marker_greys = marker_greys | objects & WHITE_ONES;
    memory[SIDE(A)] = (marker_greys & BIT(A) -> GREY : memory[SIDE(A)]);
    memory[SIDE(B)] = (marker_greys & BIT(B) -> GREY : memory[SIDE(B)]);
    memory[SIDE(C)] = (marker_greys & BIT(C) -> GREY : memory[SIDE(C)])
}

inline revive() {
    atomic { doomed = registered & WHITE_ONES; check_dead(doomed, true); registered = registered & ~doomed }
    d_step { shade_all(doomed) }
    trace();
#ifndef WITHOUT_SECOND_CLEARING
    clear_ephemerons();
#endif
    atomic { ready = ready | doomed; doomed = 0 }
}

inline sweep() {
    for (each : ROOT .. LAST) {
        if
        :: memory[SIDE(each)] == WHITE -> free(each)
        :: else
        fi
    }
    check_dead(FREE_ONES, false)
}

proctype collector() {
    byte marker_greys, scanned, awaited, doomed;
    bool has_closed;
begin:
    atomic {
        marking_state = IS_OPEN;
        black = WHITE;
#ifndef WITHOUT_SYNC_1
        post(SYNC_1)
#endif
    }
    await_answers();
#ifndef WITHOUT_SYNC_2
    atomic { post(SYNC_2) }
    await_answers();
#endif
    atomic { post(MARKING) }
    await_answers();
    atomic {
        shade_at_once(ROOT, marker_greys);
#if ANYONE(TAKES) && !defined(WITHOUT_READY_SHADING)
        shade_all(ready)
#endif
    }
    do
    :: !has_closed ->
        trace();
        marking_state = IS_CLOSING;
#ifndef WITHOUT_CLOSING_HANDSHAKE
        atomic { post(CLOSING) }
        await_answers();
#endif
        close()
    :: has_closed -> has_closed = false; break
    od;
    clear_ephemerons();
    atomic { post(CLEARED) }
#ifndef WITHOUT_CLEARED_HANDSHAKE
    await_answers();
#endif
#if ANYONE(TAKES)
    revive();
#endif
#ifdef WITHOUT_CLEARED_HANDSHAKE
    await_answers();
#endif
    atomic { d_step { sweep() }; post(SWEEPING) }
    await_answers();

    /* The answers have brought out what was in buffers or half read at the sweep. Nothing is left grey, as each first
     * heap assumes of the cycle before it. */
    atomic {
        check_dead(FREE_ONES, false);
        lemma(!(THOSE_WITH(memory, SIDE(0), GREY) | packets | greys[0] | greys[1 % THREADS] | greys[2 % THREADS]));
        cycles_ended++
    }
#if CYCLES > 1
    if
    :: cycles_ended < CYCLES -> goto begin
    :: else
    fi
#endif
}

proctype hardware() {
    do
    :: d_step { older[0] -> write_oldest(0) }
#if THREADS > 1
    :: d_step { older[1] -> write_oldest(1) }
#endif
#if THREADS > 2
    :: d_step { older[2] -> write_oldest(2) }
#endif
    od
}

init {
    byte thread;
    atomic {
        HEAP;
        for (thread : 0 .. THREADS - 1) {
            attached = attached | !(OPERATIONS(thread) & VISITS) << thread;
            run mutator(thread)
        }
        run collector();
        run hardware()
    }
}

#ifdef LIVENESS
never {
accept:
    do
    :: cycles_ended < CYCLES
    od
}
#endif
