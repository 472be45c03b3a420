#include "finalization.h"

#include "blocks.h"
#include "gc/mark/markers.h"
#include "gc/space/space.h"
#include "os/racy.h"
#include "table.h"

enum order {
    IN_ORDER,        /* it waits for every finalizable object that leads to it, and so for itself */
    IGNORING_SELF,   /* but not for a pointer that is in itself */
    IN_NO_ORDER,     /* what it leads to does not wait for it */
    WHEN_UNREACHABLE /* as the first, and it also waits for those in no order */
};

/* A record's key is the object, or as with ECL's tagged pointers any address in it; its value the finalizer's data, and
 * its flags the order. */
static struct table waiting;

/* Of records, the first `taken` of which have been run. */
static struct scratch due;
static size_t taken;
static _Atomic bool has_due;
static _Atomic bool has_news; /* for the notifier */

/* One more than the collection after which the thread is running finalizers, or 0. A finalizer may leave by longjmp, so
 * this holds only until the next. */
static THREAD_LOCAL GC_word catching_up_after;

static void set(void *object, struct record wanted, GC_finalization_proc *old_function, void **old_data) {
    bool is_object = GC_base(object) && !GC_find_leak;
    libgc_enter();
    struct record *record = !is_object ? NULL : (wanted.function ? table_add : table_find)(&waiting, object);
    bool has_failed = is_object && wanted.function && !record;
    if (old_function && !has_failed) *old_function = record ? record->function : NULL;
    if (old_data && !has_failed) *old_data = record ? record->value : NULL;
    wanted.key = (uintptr_t)object;
    if (record) *record = wanted;
    if (record && !wanted.function) table_remove(&waiting, record);
    libgc_leave();
    if (has_failed) GC_get_warn_proc()("GC Warning: no memory to register a finalizer for 0x%lx\n", (GC_word)object);
}

#define REGISTRAR(name, order)                                                                             \
    void name(void *object, GC_finalization_proc function, void *data, GC_finalization_proc *old_function, \
              void **old_data) {                                                                           \
        set(object, (struct record){0, data, function, order}, old_function, old_data);                    \
    }

REGISTRAR(GC_register_finalizer, IN_ORDER)
REGISTRAR(GC_register_finalizer_ignore_self, IGNORING_SELF)
REGISTRAR(GC_register_finalizer_no_order, IN_NO_ORDER)
REGISTRAR(GC_register_finalizer_unreachable, WHEN_UNREACHABLE)

void GC_init_finalized_malloc(void) {
    GC_init();
}

static void call_closure(void *object, void *data) {
    const struct GC_finalizer_closure *closure = data;
    closure->proc((char *)object - 1, closure->cd);
}

/* The closure is registered for the second byte, which leaves the first to the program. */
void *GC_finalized_malloc(size_t size, const struct GC_finalizer_closure *closure) {
    char *object = GC_malloc(max_size(size, 2));
    if (object) GC_register_finalizer_ignore_self(object + 1, call_closure, (void *)closure, NULL, NULL);
    return object;
}

RACY_READER size_t finalization_count(void) {
    return RACY_READ(waiting.count);
}

void finalization_mark_roots(void) {
    FOR_EACH_RECORD (record, &waiting)
        mark_address((uintptr_t)record->value);
    for (size_t index = taken; index < SCRATCH_COUNT(struct record, &due); index++) {
        mark_address(SCRATCH_FIRST(struct record, &due)[index].key);
        mark_address((uintptr_t)SCRATCH_FIRST(struct record, &due)[index].value);
    }
}

/* No block if it is marked, or if the program has freed it. */
static struct collected_block unmarked_block_of(uintptr_t object) {
    struct collected_block block = space_block_around((void *)object);
    return block.state && (*block.state & (ALLOCATED | MARKED)) == ALLOCATED ? block : no_block;
}

size_t finalization_count_unmarked(void) {
    size_t count = 0;
    FOR_EACH_RECORD (record, &waiting)
        count += unmarked_block_of(record->key).state != NULL;
    return count;
}

/* Leaves in the span those that do not wait for the rest of it. */
static const uint64_t *drop_those_that_wait(uint64_t *first, const uint64_t *end) {
    for (const uint64_t *object = first; object < end; object++)
        kinds_mark_contents(space_block_around((void *)*object), false);
    mark_finish();
    uint64_t *kept = first;
    for (const uint64_t *object = first; object < end; object++) {
        if (table_find(&waiting, (void *)*object)->flags != WHEN_UNREACHABLE || unmarked_block_of(*object).state)
            *kept++ = *object;
    }
    return kept;
}

struct word_span finalization_judge(struct verdict *verdict) {
    size_t live_bytes = mark_live_bytes();
    FOR_EACH_RECORD (record, &waiting) {
        struct collected_block block = record->flags == IN_NO_ORDER ? no_block : unmarked_block_of(record->key);
        if (block.state) kinds_mark_contents(block, record->flags == IGNORING_SELF);
    }
    mark_finish();

    uint64_t *first = verdict->end;
    bool may_wait = false;
    FOR_EACH_RECORD (record, &waiting) {
        if (!unmarked_block_of(record->key).state) continue;
        verdict_add(verdict, (void *)record->key);
        may_wait |= record->flags == WHEN_UNREACHABLE;
    }
    struct word_span objects = {first, may_wait ? drop_those_that_wait(first, verdict->end) : verdict->end};
    for (const uint64_t *object = first; object < objects.end; object++)
        mark_address(*object);
    mark_finish();
    verdict->lingering_bytes += mark_live_bytes() - live_bytes;
    return objects;
}

/* With no memory for the queue, the object waits for a later collection. */
static void enqueue(struct record *record) {
    struct record *slot = scratch_append(&due, sizeof *slot);
    if (!slot) return;
    *slot = *record;
    table_remove(&waiting, record);
    STORE(&has_due, true);
    if (GC_get_await_finalize_proc()) GC_get_await_finalize_proc()((void *)slot->key);
}

/* Nothing could reach these objects, so their records are as the marking saw them. */
void finalization_enqueue(struct word_span objects) {
    for (void *object; (object = span_take(&objects));) {
        struct record *record = table_find(&waiting, object);
        if (record) enqueue(record);
    }
    STORE(&has_news, LOAD(&has_due));
}

int GC_should_invoke_finalizers(void) {
    return LOAD(&has_due);
}

/* Not inlined, so that the object's address leaves with its frame. */
static NOINLINE bool run_one(void) {
    libgc_enter();
    struct record *records = SCRATCH_FIRST(struct record, &due);
    size_t count = SCRATCH_COUNT(struct record, &due);
    struct record record = taken < count ? records[taken++] : (struct record){0};
    if (taken >= count - taken) {
        for (size_t index = taken; index < count; index++)
            records[index - taken] = records[index];
        due.length -= taken * sizeof record;
        taken = 0;
    }
    STORE(&has_due, due.length > 0);
    libgc_leave();
    if (record.function) record.function((void *)record.key, record.value);
    return record.function;
}

int GC_invoke_finalizers(void) {
    int count = 0;
    while (LOAD(&has_due) && run_one())
        count++;
    return count;
}

void finalization_catch_up(void) {
    if (LIKELY(!LOAD(&has_due)) || catching_up_after == GC_gc_no + 1) return;
    if (GC_finalize_on_demand) {
        GC_finalizer_notifier_proc notify = GC_finalizer_notifier;
        if (notify && LOAD(&has_news) && EXCHANGE(&has_news, false)) notify();
        return;
    }
    catching_up_after = GC_gc_no + 1;
    GC_invoke_finalizers();
    catching_up_after = 0;
}

/* Finalizers may register more. */
void GC_finalize_all(void) {
    do {
        libgc_enter();
        FOR_EACH_RECORD (record, &waiting)
            enqueue(record);
        libgc_leave();
    } while (GC_invoke_finalizers() > 0);
}
