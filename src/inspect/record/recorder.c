#include "inspect/record/recorder.h"

#include <pthread.h>
#include <string.h>

#include "gc/exempt.h"
#include "heap/base/metadata.h"
#include "heap/fork.h"
#include "heap/heap.h"
#include "heap/modes/modes.h"
#include "heap/shards/large.h"
#include "heap/shards/supply.h"
#include "heap/slow/slow_path.h"
#include "heap/startup.h"
#include "inspect/record/block_owners.h"
#include "inspect/record/dry_run.h"
#include "inspect/record/stack_totals.h"
#include "os/clock.h"
#include "os/memory.h"
#include "os/process.h"
#include "typed/store.h"

struct thread_unwinder {
    struct thread_unwinder *next_spare;
    size_t allowance; /* the thread's, just after its last record */
    struct unwinder unwinder;
};

static struct {
    struct lock lock;
    struct thread_unwinder *first;
} spare;

static _Atomic uint64_t random_state;

/* A stale pointer in a recycled block would hide a leak. Sampling leaves most blocks alone, and cannot afford this. */
static bool zeroes_blocks;

/* Bytes added to each block. A dry run adds the collector's one, so that a pointer just past the end keeps the block.
 */
static size_t padding;

/* A thread's value is how deep it is in stretches whose blocks are ignored. */
static pthread_key_t ignoring_key;
static _Atomic bool has_ever_ignored;

/* Bytes of stack that the recorder's frames take, and that those of the heap's slow path take with them. */
#define SHALLOW_WIPE 256
#define DEEP_WIPE 1024

static size_t padded(size_t size) {
    return max_size(size + padding, size);
}

static struct thread_unwinder *take_unwinder(void) {
    lock_acquire(&spare.lock);
    struct thread_unwinder *unwinder = spare.first;
    if (unwinder) spare.first = unwinder->next_spare;
    lock_release(&spare.lock);
    return unwinder ? unwinder : metadata_allocate_sparse(sizeof *unwinder);
}

static void give_unwinder(void *state) {
    struct thread_unwinder *unwinder = state;
    unwinder->unwinder.depth = 0;
    unwinder->unwinder.readable = (struct range){0, 0};
    lock_acquire(&spare.lock);
    unwinder->next_spare = spare.first;
    spare.first = unwinder;
    lock_release(&spare.lock);
}

/* SplitMix64. */
static size_t draw_distance(void) {
    uint64_t bits = FETCH_ADD(&random_state, HASH_MULTIPLIER);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return sampling_distance(settings.options.sample, bits ^ bits >> 31);
}

void recorder_reseed(void) {
    STORE(&random_state, os_random(3) ^ os_nanoseconds());
    if (own_cache()) own_cache()->allowance = 0;
}

ALWAYS_INLINE bool is_ignoring(void) {
    return UNLIKELY(LOAD(&has_ever_ignored)) && pthread_getspecific(ignoring_key);
}

/* A distance may be drawn afresh at any time, as it is for a thread with no cache, because it has no memory. A thread
 * whose blocks are being ignored has no allowance, so that each of them is seen. */
static bool is_chosen(size_t size) {
    if (settings.options.sample == 0) return true;
    size = sampled_size(size);
    struct thread_cache *cache = own_cache();
    size_t distance = cache && cache->allowance ? cache->allowance : draw_distance();
    if (cache) cache->allowance = is_ignoring() ? 0 : size < distance ? distance - size : draw_distance();
    return size >= distance;
}

/* For a block that is not chosen. Returns it. */
static void *pass_by(void *block) {
    if (block && is_ignoring()) block_owners_ignore_unrecorded(block);
    return block;
}

/* While free's fast path is open, a recorded block has to be one that it misses: a large one, or a tracked chunk. */
static bool needs_tracking(void) {
    return settings.options.sample != 0 && !settings.is_guarded;
}

static void set_tracked(void *block, bool tracked) {
    if (needs_tracking() && kind_at(block) == KIND_CHUNKS) shard_set_tracked(chunk_of(block), tracked);
}

ALWAYS_INLINE void put_record(void *block, struct owner_place place, struct record record) {
    if (LIKELY(block_owners_put(place, record))) {
        set_tracked(block, true);
    } else {
        stack_totals_discharge(record.account, sampling_weight(settings.options.sample, record.size), false);
    }
}

void recorder_ignore(const void *address) {
    if (!block_owners_ignore(address) && settings.options.sample) block_owners_ignore_unrecorded(address);
}

bool recorder_change_ignoring(int change) {
    intptr_t depth = (intptr_t)pthread_getspecific(ignoring_key) + change;
    STORE(&has_ever_ignored, true);
    if (own_cache()) own_cache()->allowance = 0;
    return depth >= 0 && pthread_setspecific(ignoring_key, (void *)depth) == 0;
}

/* The stack is walked from `start`, which a caller has captured. */
ALWAYS_INLINE void record_block(void *block, size_t size, const struct pac_type *type, const struct registers *start) {
    struct thread_cache *cache = own_cache();
    struct thread_unwinder *state =
        cache && cache->mode_states[OBSERVER] ? cache->mode_states[OBSERVER] : take_unwinder();
    if (UNLIKELY(!state)) return;
    if (cache) {
        cache->mode_states[OBSERVER] = state;
        state->allowance = cache->allowance;
    }
    struct owner_place place = block_owners_place(block);
    size_t kept = unwinder_walk(&state->unwinder, start);
    uint32_t account =
        stack_totals_charge(&state->unwinder, kept, type, sampling_weight(settings.options.sample, size));
    if (!cache) give_unwinder(state);
    put_record(block, place, (struct record){.account = account, .is_ignored = is_ignoring(), .size = size});
}

/* Sampling passes most allocations by, but each of them shortens the thread's allowance. */
ALWAYS_INLINE bool has_missed_allocations(void) {
    const struct thread_cache *cache = settings.options.sample ? own_cache() : NULL;
    const struct thread_unwinder *state = cache ? cache->mode_states[OBSERVER] : NULL;
    return cache && (!state || state->allowance != cache->allowance);
}

ALWAYS_INLINE struct record erase_record(void *block) {
    struct record record = block_owners_read(block, true);
    if (!record.account) return record;
    set_tracked(block, false);
    if (UNLIKELY(record.is_condemned)) dry_run_note_misjudged(record);
    record.is_condemned = false;
    stack_totals_discharge(record.account, sampling_weight(settings.options.sample, record.size),
                           !has_missed_allocations());
    return record;
}

/* The frames of a call leave the block's address on the stack. Later frames have gaps, and in one of those it would
 * hide the leak of that very block. So the stack below the caller is cleared. */
typedef uintptr_t word_pair __attribute__((vector_size(2 * sizeof(uintptr_t))));

ALWAYS_INLINE void wipe(volatile word_pair *area, size_t count) {
#pragma GCC unroll 16
    for (size_t index = 0; index < count; index++)
        area[index] = (word_pair){0};
}

static NOINLINE void wipe_shallow(void) {
    word_pair area[SHALLOW_WIPE / sizeof(word_pair)];
    wipe(area, COUNT_OF(area));
}

static NOINLINE void wipe_deep(void) {
    word_pair area[DEEP_WIPE / sizeof(word_pair)];
    wipe(area, COUNT_OF(area));
}

static void *allocate_trackable(size_t size, size_t alignment, bool zeroed) {
    if (size > SMALL_MAX || !needs_tracking()) return ordinary_allocate(size, alignment, zeroed);
    void *block = ordinary_allocate(SMALL_MAX + 1, alignment, zeroed);
    if (block && kind_at(block) == KIND_CHUNKS)
        shard_resize_chunk(chunk_of(block), chunk_size_for(size), chunk_size_for(size));
    return block;
}

static void zero_from(void *block, size_t offset) {
    size_t usable_size = ordinary_usable_size(block);
    if (usable_size > offset) os_zero((char *)block + offset, usable_size - offset);
}

/* A block with no record is never reported, which is how libc's are exempted. */
static NOINLINE void *allocate_slowly(size_t size, size_t alignment, bool zeroed, const struct registers *start) {
    heap_attach_thread();
    if (!is_chosen(size)) return pass_by(ordinary_allocate(size, alignment, zeroed));
    void *block = allocate_trackable(padded(size), alignment, zeroed || zeroes_blocks);
    if (block && zeroes_blocks) zero_from(block, size);
    if (block && !libc_is_exempt) record_block(block, size, NULL, start);
    return block;
}

/* Null if the thread's cache has no block. */
static NOINLINE void *allocate_from_cache(size_t size, const struct registers *start) {
    void *block = heap_try_allocate(FOR_MODES, padded(size));
    if (UNLIKELY(!block)) return NULL;
    zero_small_block(block, round_up(padded(size), GRANULE));
    if (LIKELY(!libc_is_exempt)) record_block(block, size, NULL, start);
    return block;
}

/* Unwinding may leave the address in a vector register that the program never uses, where it would hide a leak. */
static CLEARS_REGISTERS void *allocate(size_t size, size_t alignment, bool zeroed) {
    struct registers start;
    registers_capture_for_walk(&start);
    void *block = zeroes_blocks && alignment == GRANULE ? allocate_from_cache(size, &start) : NULL;
    if (LIKELY(block)) {
        wipe_shallow();
    } else {
        block = allocate_slowly(size, alignment, zeroed, &start);
        wipe_deep();
    }
    return block;
}

/* Null unless the thread's cache has a block. Straight from malloc, there is no frame of ours to walk. */
static CLEARS_REGISTERS void *try_at_once(size_t size, const struct registers *start) {
    if (UNLIKELY(!slow_call_begin())) return NULL;
    void *block = allocate_from_cache(size, start);
    wipe_shallow();
    slow_call_end();
    return block;
}

static void *allocate_by_shortcut(size_t size, bool zeroed) {
    struct registers start;
    registers_capture_for_walk(&start);
    void *block = size <= SMALL_MAX ? try_at_once(size, &start) : NULL;
    return LIKELY(block) ? block : heap_allocate_through_modes(size, zeroed);
}

/* The block and its record may both be out of the cache, and the lock in between would have them fetched in turn. */
ALWAYS_INLINE void free_block(void *block) {
    __builtin_prefetch(block, 1);
    erase_record(block);
    if (UNLIKELY(!heap_try_free(FOR_MODES, block))) ordinary_free(block);
}

/* A slab's block comes here because its list is full. It has no record, and to look would touch a page of them. */
static void free_if_sampling(void *block) {
    if (!is_slab_kind(kind_at(block))) erase_record(block);
    if (!heap_try_free(FOR_MODES, block)) ordinary_free(block);
}

/* Only for a block that the fast path would have taken, and so none of the collector's. */
static void free_by_shortcut(void *block) {
    if (UNLIKELY(!is_slab_kind(kind_in_window(block)) || !own_cache() || !slow_call_begin())) {
        heap_free_through_modes(block);
        return;
    }
    free_block(block);
    slow_call_end();
}

static void *allocate_for_move(size_t size, void *block) {
    (void)block;
    return allocate_trackable(size, GRANULE, false);
}

static bool is_ours(const void *block) {
    return unit_at(block) || large_usable_size(block) != 0;
}

/* The block counts as freed, and as allocated anew by this call. */
static NOINLINE void *resize(void *block, size_t size, const struct registers *start) {
    size_t old_size = ordinary_usable_size(block);
    struct record old = erase_record(block);
    bool is_recorded = is_ours(block) && is_chosen(size);
    bool must_move = is_recorded && needs_tracking() && size <= SMALL_MAX;
    void *result =
        must_move ? move_block((struct move){block, old_size, size, size, allocate_for_move, ordinary_free}) : NULL;
    if (!result) {
        result = ordinary_reallocate(block, padded(size));
        is_recorded &= !must_move;
    }
    if (result && is_recorded) {
        if (zeroes_blocks) zero_from(result, result == block ? old_size : min_size(old_size, size));
        record_block(result, size, NULL, start);
    } else if (result) {
        pass_by(result);
    } else if (old.account) {
        stack_totals_charge_account(old.account, sampling_weight(settings.options.sample, old.size));
        put_record(block, block_owners_place(block), old);
    }
    return result;
}

static CLEARS_REGISTERS void *reallocate(void *block, size_t size) {
    struct registers start;
    registers_capture_for_walk(&start);
    void *result = resize(block, size, &start);
    wipe_deep();
    return result;
}

static void *allocate_in_dry_run(size_t size, size_t alignment, bool zeroed) {
    dry_run_keep_pace(size);
    return allocate(size, alignment, zeroed);
}

static void *reallocate_in_dry_run(void *block, size_t size) {
    dry_run_keep_pace(excess_over(size, block_owners_get(block).size));
    return reallocate(block, size);
}

static void record_typed(void *memory) {
    struct header *header = memory;
    struct registers start;
    registers_capture_for_walk(&start);
    if (is_chosen(header->size)) {
        record_block(header, header->size, type_of(header), &start);
    } else {
        pass_by(header);
    }
}

static void erase_typed(void *header) {
    erase_record(header);
}

static void visit_locks(lock_visitor *visit, void *context) {
    visit(&spare.lock, context);
    call_sites_visit_lock(visit, context);
    modules_visit_lock(visit, context);
    stack_totals_visit_lock(visit, context);
    block_owners_visit_lock(visit, context);
}

bool recorder_prepare(void) {
    modules_start();
    return pthread_key_create(&ignoring_key, NULL) == 0 && stack_totals_start(settings.options.sample == 0);
}

void recorder_start(void) {
    static struct mode recorder = {allocate,
                                   free_block,
                                   reallocate,
                                   .typed_block_made = record_typed,
                                   .typed_block_gone = erase_typed,
                                   .end_thread = give_unwinder,
                                   .visit_locks = visit_locks};
    static const struct shortcuts shortcuts = {.allocate = allocate_by_shortcut, .free = free_by_shortcut};
    bool records_all = settings.options.sample == 0;
    recorder_reseed();
    recorder.open_gates = records_all ? MODE_GATES : MODE_GATES | FREE_GATE;
    zeroes_blocks = records_all;
    if (needs_tracking()) recorder.free = free_if_sampling;
    if (settings.options.gc == GC_DRY_RUN) {
        recorder.allocate = allocate_in_dry_run;
        recorder.reallocate = reallocate_in_dry_run;
        padding = !settings.is_guarded; /* there the canary serves */
    } else if (records_all) {
        recorder.shortcuts = &shortcuts;
    }
    modes_install(OBSERVER, &recorder, records_all ? shards_keep_small_blocks_in_slabs : NULL);
}
