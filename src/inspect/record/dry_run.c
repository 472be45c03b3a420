#include "inspect/record/dry_run.h"

#include "gc/mark/range_set.h"
#include "gc/roots/roots.h"
#include "gc/roots/trace.h"
#include "heap/modes/modes.h"
#include "heap/slow/settings.h"
#include "inspect/record/stack_totals.h"
#include "inspect/survey.h"
#include "os/sandbox.h"

/* Per cent of the heap that is allocated between two surveys. A pointer that is hidden only in between goes unseen, so
 * this is well under the collector's own share. */
#define DEFAULT_OVERHEAD 25

/* Bytes. The heap counts as at least all that has been allocated, held between these two: so a short program has some
 * dozens of surveys too, and a long one with a small heap is not surveyed all the time. */
#define FIRST_HEAP_MIN KIB
#define HEAP_MIN (4 * MIB)

/* - its record has the same flag, unless the block has been freed since the last survey */
struct condemned_block {
    struct range range;
    uint64_t checksum;
};

/* Every lock guards these. */
static struct scratch condemned;
static uint64_t survey_count;
static const char *refusal;

static _Atomic size_t allocated; /* bytes, so far */
static _Atomic size_t next_survey_at;

static struct record record_at(struct range block) {
    return block_owners_get((void *)block.start);
}

/* A block is whole words. */
static uint64_t checksum_of(struct range block) {
    uint64_t sum = 0;
    for (struct range part; range_size(part = range_set_take_gap(roots_holes(), &block)) > 0;) {
        for (const any_word *word = (const any_word *)part.start; (uintptr_t)(word + 1) <= part.end; word++)
            sum = hash_mix(sum, *word);
    }
    return sum;
}

/* It comes before any more are condemned, as one of those may be a new block at the same address. */
static void forget_freed(void) {
    struct condemned_block *kept = SCRATCH_FIRST(struct condemned_block, &condemned);
    FOR_EACH (const struct condemned_block, block, &condemned) {
        if (record_at(block->range).is_condemned) *kept++ = *block;
    }
    condemned.length = bytes_between(condemned.bytes, kept);
}

static bool condemn(struct range range) {
    struct record record = record_at(range);
    if (!record.account || record.is_condemned) return true;
    struct condemned_block *block = scratch_append(&condemned, sizeof *block);
    if (!block) return false;
    *block = (struct condemned_block){range, checksum_of(range)};
    record.is_condemned = true;
    return block_owners_put(block_owners_place((void *)range.start), record);
}

static void schedule(size_t heap_bytes) {
    size_t so_far = LOAD(&allocated);
    unsigned overhead = settings.options.gc_overhead ? settings.options.gc_overhead : DEFAULT_OVERHEAD;
    STORE(&next_survey_at,
          so_far + max_size(heap_bytes, clamp_size(so_far, FIRST_HEAP_MIN, HEAP_MIN)) / 100 * overhead);
}

static const char *survey_and_condemn(const struct world *world, void *unused) {
    (void)unused;
    const char *failure = survey_run(world, FOR_DRY_RUN, (struct exemptions){block_owners_is_exempt, NULL});
    if (!failure && !world_is_still_stopped()) failure = THREADS_GOT_AWAY;
    if (failure) return failure;
    forget_freed();
    size_t heap_bytes = 0;
    for (const struct surveyed_block *block = survey_blocks(); block < survey_blocks() + survey_block_count();
         block++) {
        heap_bytes += range_size(block->range);
        if (block->fate != REACHED && !condemn(block->range)) return NO_MEMORY_TO_TRACE;
    }
    survey_count++;
    schedule(heap_bytes);
    return NULL;
}

static bool is_due(void) {
    return LOAD(&allocated) > LOAD(&next_survey_at);
}

/* The stack is a root from this function's frame up. A refusal may have cost seconds, so the next try waits until as
 * much again has been allocated. */
static NOINLINE void survey_if_still_due(void) {
    all_locks_acquire();
    const char *failure = is_due() ? trace_in_stop(survey_and_condemn, __builtin_frame_address(0)) : NULL;
    if (failure) {
        refusal = failure;
        STORE(&next_survey_at, 2 * max_size(LOAD(&allocated), HEAP_MIN));
    }
    all_locks_release();
}

static NOINLINE void save_registers_and_survey(void) {
    __builtin_unwind_init(); /* saves the registers that callers may keep pointers in */
    survey_if_still_due();
    __asm__ volatile(""); /* a tail call would restore them first */
}

/* A request that is sure to fail does not count, as it could wrap the total round. */
void dry_run_keep_pace(size_t size) {
    if (size <= REQUEST_MAX) FETCH_ADD(&allocated, max_size(size, GRANULE));
    if (LIKELY(!is_due())) return;
    os_begin_heeding_sandbox();
    if (trace_is_possible()) save_registers_and_survey();
    os_end_heeding_sandbox();
}

void dry_run_note_misjudged(struct record record) {
    stack_totals_add_misjudged(record.account, sampling_weight(settings.options.sample, record.size));
}

/* A changed block is charged once, and is then like any other. */
const char *dry_run_compare(const struct world *world) {
    const char *failure = roots_find(world, FOR_DRY_RUN);
    if (failure) return failure;
    FOR_EACH (const struct condemned_block, block, &condemned) {
        struct record record = record_at(block->range);
        if (!record.is_condemned || checksum_of(block->range) == block->checksum) continue;
        record.is_condemned = false;
        block_owners_put(block_owners_place((void *)block->range.start), record);
        dry_run_note_misjudged(record);
    }
    return NULL;
}

uint64_t dry_run_survey_count(void) {
    return survey_count;
}

const char *dry_run_refusal(void) {
    return refusal;
}
