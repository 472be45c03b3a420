#include "managed/cycle/handshake.h"

#include "managed/mark/incremental_copying.h"
#include "managed/space/roots.h"
#include "managed/young/minor.h"
#include "os/output.h"
#include "os/scheduler.h"

/* Bytes of marking that take as long as an answer with nothing to do. */
#define ANSWER_WORK 256

/* The model's `post`. */
void handshake_post(struct pac_managed_heap *heap, enum phase phase) {
    heap->patience = (struct patience){0, 0};
    lock_acquire(&heap->lock);
    if (phase == SYNC_1) heap->black = other_colour(heap->black);
    STORE(&heap->unanswered, LOAD(&heap->mutator_count));
    STORE_RELEASE(&heap->request, (LOAD(&heap->request) / 256 + 1) * 256 + phase);
    FOR_EACH_MUTATOR (each, heap)
        call_to_safepoint(each);
    lock_release(&heap->lock);
}

/* While it shades, the write barrier has to see every store, for the sake of the old value. */
static void set_phase(struct mutator *mutator, enum phase phase) {
    const struct pac_managed_heap *heap = mutator->heap;
    mutator->phase = phase;
    mutator->colour = phase < MARKING ? other_colour(heap->black) : heap->black;
    mutator->inline_part.store_mask_ = is_shading(mutator) ? 0 : heap->tagging.tag_mask;
    mutator->inline_part.store_tag_ = is_shading(mutator) ? 0 : heap->tagging.tag;
    mutator->inline_part.is_copying_ =
        has_flag(heap, PAC_MANAGED_INCREMENTAL_COPYING) && (phase == MARKING || phase == CLOSING);
}

/* The model's `attach`. */
void handshake_join(struct mutator *mutator) {
    uint64_t request = LOAD(&mutator->heap->request);
    STORE(&mutator->request, request);
    set_phase(mutator, phase_of(request));
    mutator->sweep_count = mutator->heap->space.sweep_count;
}

static void shade_ambiguous(uintptr_t address, void *context) {
    struct mutator *mutator = context;
    char *object = units_object_around(mutator->heap, address);
    if (object) shade(mutator->heap, &mutator->greys, object);
}

static void shade_precise(struct range words, void *mutator) {
    FOR_EACH_SLOT_IN (place, words)
        mutator_shade_slot(mutator, place);
}

/* The model's `take_roots`. Stores to young objects have had no barrier, so these survivors are white, and are traced.
 * The ambiguous roots come first, as incremental copying must not move what they point into. */
static size_t take_roots(struct mutator *mutator) {
    size_t work = minor_collect(mutator, BECOME_OLD);
    if (has_flag(mutator->heap, PAC_MANAGED_INCREMENTAL_COPYING)) incremental_copying_begin(mutator->heap);
    set_phase(mutator, MARKING);
    work += roots_visit_ambiguous(mutator, shade_ambiguous, mutator);
    work += roots_visit_precise(mutator, shade_precise, mutator);
    FETCH_ADD(&mutator->heap->ephemerons.expected, mutator->ephemerons_made);
    mutator->ephemerons_made = 0;
    return work;
}

static void sweep_if_inhabited(const struct mutator *mutator, const struct list *units) {
    FOR_EACH_UNIT (unit, units) {
        if (unit->resident_count > 0) units_sweep_held(mutator->heap, unit);
    }
}

static void sweep_own_units(struct mutator *mutator) {
    sweep_if_inhabited(mutator, &mutator->nursery.used);
    sweep_if_inhabited(mutator, &mutator->nursery.waiting);
    for (const struct filling *each = mutator->fillings; each < mutator->fillings + COUNT_OF(mutator->fillings);
         each++) {
        if (each->unit) units_sweep_held(mutator->heap, each->unit);
    }
    mutator->sweep_count = mutator->heap->space.sweep_count;
}

/* The model's `answer`. */
size_t handshake_answer(struct mutator *mutator) {
    struct pac_managed_heap *heap = mutator->heap;
    uint64_t request = LOAD_ACQUIRE(&heap->request);
    if (request == LOAD(&mutator->request)) return 0;
    enum phase phase = phase_of(request);
    size_t work = ANSWER_WORK + (phase == MARKING ? take_roots(mutator) : 0);
    set_phase(mutator, phase);
    if (phase == MARKING || phase == CLOSING) grey_spill(heap, &mutator->greys, mutator->greys.count);
    if (phase == SWEEPING) sweep_own_units(mutator);
    STORE(&mutator->request, request);
    STORE(&mutator->is_named, false);
    if (atomic_fetch_sub_explicit(&heap->unanswered, 1, memory_order_release) == 1) wake_collector_thread(heap);
    return work;
}

/* The model's `answer_for_blocked`. The mutator's lock keeps it from resuming, and so from leaving the list. */
static void answer_if_blocked(struct mutator *mutator, size_t *budget) {
    struct pac_managed_heap *heap = mutator->heap;
    if (!LOAD(&mutator->is_blocked) || !lock_try(&mutator->lock)) return;
    if (LOAD(&mutator->is_blocked)) {
        lock_release(&heap->lock);
        spend(budget, handshake_answer(mutator));
        lock_acquire(&heap->lock);
    }
    lock_release(&mutator->lock);
}

bool handshake_is_over(struct pac_managed_heap *heap, struct mutator *self, size_t *budget) {
    if (self) spend(budget, handshake_answer(self));
    if (LOAD_ACQUIRE(&heap->unanswered) == 0) return true;
    bool is_late = patience_has_run_out(&heap->patience);
    lock_acquire(&heap->lock);
    FOR_EACH_MUTATOR (each, heap) {
        if (*budget > 0 && handshake_is_pending(each)) answer_if_blocked(each, budget);
        if (!handshake_is_pending(each)) continue;
        call_to_safepoint(each);
        if (is_late && !LOAD(&each->is_blocked)) name_straggler(each);
    }
    lock_release(&heap->lock);
    return LOAD_ACQUIRE(&heap->unanswered) == 0;
}

void name_straggler(struct mutator *mutator) {
    if (EXCHANGE(&mutator->is_named, true)) return;
    struct text message = {0};
    text_add(&message, "thread ");
    text_add_number(&message, (uint64_t)mutator->id);
    text_add(&message, " has reached no safepoint for 2 seconds, so the managed heap cannot be collected (call "
                       "pac_managed_poll in long loops, and wait inside pac_managed_call_blocking)");
    os_print_line(&message);
}

bool has_straggler(struct pac_managed_heap *heap) {
    bool has_one = false;
    lock_acquire(&heap->lock);
    FOR_EACH_MUTATOR (each, heap)
        has_one |= LOAD(&each->is_named) && !LOAD(&each->is_blocked);
    lock_release(&heap->lock);
    return has_one;
}

void wake_collector_thread(struct pac_managed_heap *heap) {
    if (!heap->has_collector_thread) return;
    atomic_fetch_add(&heap->collector_wakes, 1);
    os_wake_all(&heap->collector_wakes);
}
