#include "heap/threads/threads.h"

#include "heap/base/metadata.h"
#include "heap/shards/seating.h"

#define OWNER_BITS 8

/* A cache's `claim`. Whoever changes it to CLAIMED, which acquires, may write the gates until it stores another. */
enum { OPEN, CLOSED, CLAIMED };

CACHE_ALIGNED struct thread_cache no_cache;

THREAD_LOCAL struct thread_state this_thread = {.cache = &no_cache};

/* Each cache is on the list of all, and either is parked, with an `owner` of 0, or is in the set for its owner: the
 * address of the thread's `this_thread`, which is compared and never followed. */
static struct {
    struct lock sweep_lock;
    struct lock lock;
    struct thread_cache *_Atomic all;    /* released when a cache is added; acquired in next_cache */
    struct thread_cache *_Atomic parked; /* also read without the lock */
    _Atomic size_t attached;             /* likewise */
    struct thread_cache *by_owner[1 << OWNER_BITS];
} registry;

static CACHE_ALIGNED _Atomic unsigned open_gates;

struct thread_cache *next_cache(const struct thread_cache *cache) {
    return LOAD_ACQUIRE(cache ? &cache->next : &registry.all);
}

static bool try_claim(struct thread_cache *cache, uint8_t from) {
    return atomic_compare_exchange_strong(&cache->claim, &from, CLAIMED);
}

static void set_gates(struct thread_cache *cache, unsigned gates) {
    static const unsigned needed[ENTRANCE_COUNT][2] = {
        [FOR_MALLOC] = {MALLOC_GATE, FREE_GATE},
        [FOR_OPERATORS] = {OPERATOR_GATES, OPERATOR_GATES},
        [FOR_MODES] = {MODE_GATES, MODE_GATES},
    };
    for (size_t entrance = 0; entrance < ENTRANCE_COUNT; entrance++) {
        STORE(&cache->gates[entrance].small_max, gates & needed[entrance][0] ? SMALL_MAX : 0);
        STORE(&cache->gates[entrance].window_size, gates & needed[entrance][1] ? window_size() : 0);
    }
}

static void close_gates(struct thread_cache *cache) {
    if (!try_claim(cache, OPEN)) return;
    set_gates(cache, 0);
    STORE_RELEASE(&cache->claim, CLOSED);
}

/* If the set of gates changes meanwhile, threads_set_gates may find the cache claimed, so this looks again. */
static NOINLINE bool reopen(struct thread_cache *cache) {
    bool was_closed = try_claim(cache, CLOSED);
    if (!was_closed && !try_claim(cache, OPEN)) return false;
    if (was_closed && EXCHANGE(&cache->owes_sweep, false)) cache_sweep(cache, SWEEP_BY_TIME);
    STORE(&cache->is_stripped, false);
    cache->window_seen = window_size();
    for (;;) {
        unsigned gates = LOAD(&open_gates);
        set_gates(cache, gates);
        atomic_store(&cache->claim, OPEN);
        if (atomic_load(&open_gates) == gates || !try_claim(cache, OPEN)) return true;
    }
}

struct thread_cache *cache_enter(void) {
    if (this_thread.cache == &no_cache) return NULL;
    struct thread_cache *cache = cache_begin();
    if (UNLIKELY(LOAD(&cache->claim) != OPEN || cache->window_seen != window_size()) && !reopen(cache)) {
        cache_end(cache);
        return NULL;
    }
    if (UNLIKELY(cache->seat.pressure >= PRESSURE_TO_MOVE)) {
        seating_move(&cache->seat);
        budget_regroup(&cache->loan, &cache->seat.shard->all_loans);
    }
    return cache;
}

static struct thread_cache **set_for(uintptr_t owner) {
    return &registry.by_owner[hash_to_bits(owner, OWNER_BITS)];
}

static void add_to_set(struct thread_cache *cache, uintptr_t owner) {
    cache->owner = owner;
    cache->next_in_set = *set_for(owner);
    *set_for(owner) = cache;
    STORE(&registry.attached, LOAD(&registry.attached) + 1);
}

/* A thread whose first call comes after its last destructor never parks its cache. That goes to the next thread that
 * has its TLS at the same address, which proves the first one dead. */
static struct thread_cache *find_cache(uintptr_t owner) {
    lock_acquire(&registry.lock);
    struct thread_cache *cache = *set_for(owner);
    while (cache && cache->owner != owner)
        cache = cache->next_in_set;
    if (!cache && (cache = LOAD(&registry.parked))) {
        STORE(&registry.parked, cache->next_in_set);
        add_to_set(cache, owner);
    }
    lock_release(&registry.lock);
    return cache;
}

static struct thread_cache *make_cache(uintptr_t owner) {
    struct thread_cache *cache = metadata_allocate(sizeof *cache);
    if (!cache) return NULL;
    helgrind_ignore(cache, sizeof *cache); /* statistics read its counts from other threads */
    cache_set_up(cache);
    cache->seat = seating_join();
    budget_regroup(&cache->loan, &cache->seat.shard->all_loans);
    cache->window_seen = SIZE_MAX;
    lock_acquire(&registry.lock);
    add_to_set(cache, owner);
    STORE(&cache->next, LOAD(&registry.all));
    STORE_RELEASE(&registry.all, cache);
    lock_release(&registry.lock);
    return cache;
}

void threads_attach(void) {
    if (this_thread.has_exited || own_cache()) return;
    struct thread_cache *cache = find_cache((uintptr_t)&this_thread);
    if (!cache) cache = make_cache((uintptr_t)&this_thread);
    if (cache) this_thread.cache = cache;
}

bool threads_have_parked_cache(void) {
    return LOAD(&registry.parked);
}

void threads_detach(void) {
    struct thread_cache *cache = own_cache();
    this_thread.cache = &no_cache;
    this_thread.has_exited = true;
    if (!cache) return;
    lock_acquire(&registry.lock);
    struct thread_cache **link = set_for(cache->owner);
    while (*link != cache)
        link = &(*link)->next_in_set;
    *link = cache->next_in_set;
    STORE(&registry.attached, LOAD(&registry.attached) - 1);
    cache->owner = 0;
    cache->next_in_set = LOAD(&registry.parked);
    STORE(&registry.parked, cache);
    lock_release(&registry.lock);
}

bool threads_begin_sweep(bool waits) {
    if (waits) lock_acquire(&registry.sweep_lock);
    return waits || lock_try(&registry.sweep_lock);
}

void threads_end_sweep(void) {
    lock_release(&registry.sweep_lock);
}

void threads_set_gates(unsigned gates) {
    threads_begin_sweep(true);
    atomic_store(&open_gates, gates);
    for (struct thread_cache *cache = NULL; (cache = next_cache(cache));)
        close_gates(cache);
    threads_end_sweep();
}

/* Caches are closed only within a sweep, so one that is closed now was closed before the fence. helgrind would see no
 * order between the owner's writes and ours. */
static void strip_closed_caches(void) {
    bool has_fence = false;
    for (struct thread_cache *cache = NULL; (cache = next_cache(cache)) && valgrind_tool != HELGRIND;) {
        if (cache == this_thread.cache || LOAD(&cache->claim) != CLOSED || LOAD(&cache->is_stripped)) continue;
        if (!has_fence && !(has_fence = os_heavy_fence())) return;
        if (!try_claim(cache, CLOSED)) continue;
        if (!LOAD_ACQUIRE(&cache->is_busy)) {
            cache_sweep(cache, SWEEP_ALL);
            STORE(&cache->is_stripped, true);
        }
        STORE_RELEASE(&cache->claim, CLOSED);
    }
}

void threads_sweep(enum sweep sweep) {
    if (sweep != SWEEP_ALL) strip_closed_caches();
    for (struct thread_cache *cache = NULL; (cache = next_cache(cache));) {
        if (cache == this_thread.cache) continue;
        if (sweep != SWEEP_FOR_PEAK && !LOAD(&cache->is_stripped)) STORE(&cache->owes_sweep, true);
        close_gates(cache);
    }
    if (sweep == SWEEP_ALL) strip_closed_caches();
}

size_t threads_with_caches(void) {
    return LOAD(&registry.attached);
}

/* The others are only read, so that their pages stay shared with the parent. */
void threads_forget_others(void) {
    struct thread_cache *own = own_cache();
    for (struct thread_cache *cache = NULL; (cache = next_cache(cache));) {
        if (cache != own)
            budget_repay(&(struct loan){.bytes = cache->loan.bytes, .group = cache->loan.group}, 0, false);
    }
    for (size_t index = 0; index < COUNT_OF(registry.by_owner); index++)
        registry.by_owner[index] = NULL;
    STORE(&registry.attached, 0);
    STORE(&registry.parked, NULL);
    STORE(&registry.all, own);
    STORE(&no_cache.calls_in_progress, this_thread.counted_in == &no_cache);
    seating_resume_in_child(own ? &own->seat : NULL);
    if (!own) return;
    STORE(&own->next, NULL);
    add_to_set(own, own->owner);
}

void threads_visit_locks(lock_visitor *visit, void *context) {
    visit(&registry.sweep_lock, context);
    visit(&registry.lock, context);
}
