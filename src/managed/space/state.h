/* A managed heap and its attached threads, which the literature calls mutators. Each part is explained in the module
 * that it is named for.
 *
 * The locks, in order: the list of heaps; the collector's; each mutator's; finalization's; the heap's own. Only a fork
 * waits for the collector's or for another mutator's. Everyone else tries them, as their holder may need a handshake.
 */
#pragma once

#include <pthread.h>

#include "heap/pages/pages.h"
#include "managed/space/side_table.h"
#include "os/clock.h"

/* What a handshake asks each mutator to adopt. Between cycles it is SWEEPING. */
enum phase { SYNC_1, SYNC_2, MARKING, CLOSING, CLEARED, SWEEPING };

/* Where the collector is in a cycle. */
enum stage {
    IDLE,
    AWAITING_SYNC_1,
    AWAITING_SYNC_2,
    AWAITING_ROOTS,
    SHADING_READY,
    TRACING,
    AWAITING_CLOSE,
    CLEARING,
    AWAITING_READERS,
    JUDGING,
    REVIVING,
    CLEARING_REVIVED,
    DELIVERING,
    SWEEPING_UNITS,
};

enum marking_state { MARKING_IS_OPEN, MARKING_IS_CLOSING, MARKING_HAS_ENDED };

/* Objects in a stack that its user has to itself, and slots in a remembered set. */
#define GREY_STACK_MAX 1024
#define REMEMBERED_MAX 32768

struct grey_stack {
    size_t count;
    char *objects[GREY_STACK_MAX];
};

/* The hole [next, end) that a thread is filling with old objects, in a unit that it holds; or all null. */
struct filling {
    char *next;
    char *end;
    struct managed_unit *unit;
};

/* A unit in which a nursery is allocating, at the end of its last piece, and the cell at which that hole ends. */
struct lane {
    struct managed_unit *unit;
    size_t hole_end;
};

struct nursery {
    struct list used;      /* units with young objects */
    struct list waiting;   /* its other units, the crowded ones first */
    struct lane lane;      /* the inline allocator's */
    struct lane long_lane; /* for long objects, while the other is in a crowded unit */
    size_t unit_count;
    size_t used_count;     /* units opened since the last collection */
    size_t aged_count;     /* units that the last collection left young objects in */
    size_t lost_count;     /* units that it has left to their residents, and not yet replaced */
    size_t promotions_due; /* these two: see aging.c */
    size_t respite;
    bool is_refused;           /* the heap had no empty unit for it last time */
    uintptr_t piece_end;       /* what the inline limit is, unless the thread is wanted at a safepoint */
    size_t size;               /* bytes that it is to have */
    size_t chosen_size;        /* the same, going by the survivors alone */
    size_t expected_survivors; /* bytes */
    unsigned quiet_count;
};

struct finalizer_cell;
struct finalizer_queue;

/* Its thread holds its lock in each slow call that changes more than a word or two. While it `is_blocked`, any other
 * thread that holds the lock may act for it. */
struct mutator {
    struct pac_managed_thread inline_part;
    struct pac_managed_heap *heap;
    struct tagging tagging;
    struct lock lock;
    _Atomic bool is_blocked;  /* sequentially consistent, against the heap's `stopper` */
    _Atomic bool is_named;    /* in a message, as one that reaches no safepoint */
    _Atomic uint64_t request; /* the last of the heap's that it has answered */
    enum phase phase;
    uint8_t colour; /* of the objects that it makes old */
    uint64_t sweep_count;
    struct list_node node; /* among the heap's, under the heap's lock */
    struct mutator *next_of_thread;
    int id;
    bool is_exiting;

    struct range stack;
    uintptr_t live_stack; /* at a safepoint, the stack from here up has its frames and registers */
    pac_managed_root_finder *find_roots;
    void *root_data;
    struct root_pass *root_pass;

    struct nursery nursery;
    struct filling fillings[2]; /* for short objects, and for those that do not fit the first's hole */
    struct list *filled_units;  /* if not null, they take only empty units, and list them here */
    size_t tenured_bytes;       /* in place, since the last minor collection */
    uintptr_t last_tenured;     /* only a hint */
    size_t work_due;
    size_t unthrottled_bytes; /* that it has lately made old, and not waited for */
    size_t ephemerons_made;
    uint64_t hash_count;
    struct finalizer_cell *young_cells;
    struct finalizer_queue *queue;
    struct grey_stack greys;
    size_t remembered_count;
    slot *remembered[REMEMBERED_MAX];
};

/* The heap's lock guards it. */
struct old_space {
    struct list empty;
    struct list partial; /* swept, with room */
    struct list sparse;  /* likewise, and condemned */
    struct list full;
    struct list unswept;
    struct run spare; /* from the page heap, and not yet touched */
    _Atomic size_t empty_count;
    _Atomic bool may_have_holes; /* from the start of a sweep until its holes have been taken */
    size_t empties_wanted;
    size_t sweeper_count; /* units that are off the lists, being swept */
    uint64_t sweep_count; /* sweeps begun */
    _Atomic size_t held;  /* bytes */
    struct page_source source;
};

/* The collector's lock guards the next three, but for what is atomic. */
struct marker {
    struct grey_stack greys;
    char *large_objects; /* black, and waiting to be scanned; the first from `large_index` on */
    size_t large_index;
    struct managed_unit *rescanned; /* an overflowed unit that is being searched, from `rescanned_cell` on */
    size_t rescanned_cell;
    size_t marked_bytes;
};

struct ephemeron_table {
    uintptr_t *buckets;
    unsigned bucket_bits;
    size_t waiting_count;
    size_t next_to_clear;
    _Atomic size_t expected; /* ephemerons that the next marking may meet */
    uintptr_t least_buckets[64];
};

struct pacing {
    _Atomic size_t allocated; /* bytes that have become old since the last cycle began */
    _Atomic size_t trigger;   /* the next begins when `allocated` reaches this */
    _Atomic size_t allowance; /* what `allocated` should reach before this one's work is done */
    _Atomic size_t rate;      /* bytes of work for each of those */
    _Atomic size_t work_done;
    _Atomic size_t live;
    _Atomic size_t enough; /* bytes that the old generation should need until the next marking has ended */
    size_t last_allocated; /* between the beginnings of the last two cycles */
};

/* Its lock guards the first three. The collector has the other lists to itself. */
struct finalization {
    struct lock lock;
    struct list queues;
    struct finalizer_cell *registered;
    _Atomic size_t ready_count;
    struct finalizer_cell *unjudged;
    struct finalizer_cell *doomed;
    struct finalizer_cell *revived;
};

struct pac_managed_heap {
    struct tagging tagging;
    struct pac_managed_options options; /* with the defaults filled in */
    const struct pac_type *ephemeron_type;
    const struct pac_type *root_type;
    char *_Atomic shared_root; /* released when it is set */
    struct list_node node;     /* among all heaps */

    /* The heap's lock guards changes to the first two. A request is a serial number << 8 | a phase. */
    uint8_t black;
    _Atomic uint64_t request;                 /* released by each handshake, and acquired by each answer */
    _Atomic uint32_t unanswered;              /* each answer releases it; the collector acquires it */
    _Atomic uint32_t stopper;                 /* the id of the thread that wants all others stopped, or 0 */
    _Atomic uint32_t parked_count;            /* threads that wait for it */
    _Atomic enum marking_state marking_state; /* sequentially consistent */
    _Atomic uint64_t cycles_begun;
    _Atomic uint64_t cycles_ended; /* released by the end of each sweep */
    _Atomic uint64_t cycles_wanted;

    CACHE_ALIGNED struct lock lock;
    struct list mutators;
    _Atomic uint32_t mutator_count;
    struct old_space space;
    struct grey_packet *packets;
    size_t packet_count;
    struct managed_unit *overflowed;

    CACHE_ALIGNED struct lock collector_lock;
    _Atomic uint32_t lock_seeker_count; /* threads that cannot go on without it */
    enum stage stage;
    struct patience patience; /* with the handshake in progress */
    struct marker marker;
    struct ephemeron_table ephemerons;

    CACHE_ALIGNED struct pacing pacing;
    struct finalization finalization;

    pthread_t collector_thread;
    bool has_collector_thread;
    _Atomic bool is_being_destroyed;
    _Atomic uint32_t collector_wakes;

    _Atomic uint64_t minor_count;
    _Atomic uint64_t compaction_count;
    _Atomic uint64_t promoted_bytes;
    _Atomic uint64_t total_pause_ns;
    _Atomic uint64_t longest_pause_ns;
};

static inline struct mutator *mutator_of(const struct list_node *node) {
    return node ? CONTAINER_OF(node, struct mutator, node) : NULL;
}

// NOLINTBEGIN(bugprone-macro-parentheses): a name cannot have them
#define FOR_EACH_MUTATOR(each, heap)                                      \
    for (struct mutator *each = mutator_of((heap)->mutators.first); each; \
         each = mutator_of(list_next(&(heap)->mutators, &each->node)))
// NOLINTEND(bugprone-macro-parentheses)

static inline bool has_flag(const struct pac_managed_heap *heap, unsigned flags) {
    return heap->options.flags & flags;
}

/* For its own thread. The records of the address map, which slow calls read, are forbidden to the program. */
static inline void mutator_lock(struct mutator *mutator) {
    memcheck_pause();
    lock_acquire(&mutator->lock);
}

static inline void mutator_unlock(struct mutator *mutator) {
    lock_release(&mutator->lock);
    memcheck_resume();
}

/* Whether its write barrier shades. */
static inline bool is_shading(const struct mutator *mutator) {
    return mutator->phase < CLEARED;
}

/* Sends the thread's next allocation or poll down the slow path. Its own store of a limit may undo this, so whoever
 * waits for it does this again at each look. */
static inline void call_to_safepoint(struct mutator *mutator) {
    __atomic_store_n(&mutator->inline_part.limit_, 0, __ATOMIC_RELAXED);
}

static inline void raise_to(_Atomic uint64_t *value, uint64_t least) {
    for (uint64_t old = LOAD(value); old < least && !COMPARE_EXCHANGE(value, &old, least);)
        continue;
}

/* Counts bytes of work off a slice's budget. */
static inline void spend(size_t *budget, size_t work) {
    *budget = excess_over(*budget, work);
}
