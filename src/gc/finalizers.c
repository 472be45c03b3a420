#include "gc/finalizers.h"

#include "base/list.h"
#include "gc/mark/markers.h"
#include "gc/space/space.h"
#include "heap/base/metadata.h"
#include "os/atomic.h"

#define FIRST_BUCKET_BITS 6

/* Kept where no scan looks, so it keeps nothing alive by itself.
 * - it has a finalizer or a weak reference
 * - it is on `due` if its block has died, and otherwise on `waiting`; and in its bucket unless its block is moving */
struct watch {
    struct list_node node;
    struct watch *next_in_bucket;
    void *block; /* null while realloc has it */
    pac_gc_finalizer *finalizer;
    void *data;
    struct pac_gc_weak *weak;
    bool is_due;
};

static struct {
    struct lock lock;
    struct list waiting; /* the finalizer that was set last comes first */
    struct list due;
    struct list spare;
    struct watch **buckets;
    unsigned bucket_bits;
    size_t lingering_bytes;    /* from finalizers_mark to finalizers_judge */
    _Atomic bool may_have_due; /* also read without the lock */
} watches;

_Atomic size_t watch_count;

static THREAD_LOCAL bool is_finalizing;

static struct watch *watch_of(struct list_node *node) {
    return node ? CONTAINER_OF(node, struct watch, node) : NULL;
}

static struct list *list_of(const struct watch *watch) {
    return watch->is_due ? &watches.due : &watches.waiting;
}

/* The link that leads to the block's watch, or the null one at the end of its bucket. */
static struct watch **link_to(const void *block) {
    struct watch **link = &watches.buckets[hash_to_bits((uintptr_t)block, watches.bucket_bits)];
    while (*link && (*link)->block != block)
        link = &(*link)->next_in_bucket;
    return link;
}

static void hash(struct watch *watch) {
    watch->next_in_bucket = NULL;
    *link_to(watch->block) = watch;
}

static void unhash(struct watch *watch) {
    *link_to(watch->block) = watch->next_in_bucket;
    watch->block = NULL;
}

/* The old table is not given back. All of them together are smaller than the new one. */
static bool make_room(void) {
    if (watches.buckets && LOAD(&watch_count) < bit(watches.bucket_bits)) return true;
    unsigned bits = watches.buckets ? watches.bucket_bits + 1 : FIRST_BUCKET_BITS;
    struct watch **buckets = metadata_allocate(bit(bits) * sizeof(void *));
    if (!buckets) return false;
    struct watch **old = watches.buckets;
    watches.buckets = buckets;
    watches.bucket_bits = bits;
    for (size_t index = 0; old && index < bit(bits - 1); index++) {
        for (struct watch *watch = old[index], *next = NULL; watch; watch = next) {
            next = watch->next_in_bucket;
            hash(watch);
        }
    }
    return true;
}

static struct watch *find_or_make(void *block) {
    if (!make_room()) return NULL;
    if (*link_to(block)) return *link_to(block);
    struct watch *watch = watch_of(watches.spare.first);
    if (watch) list_remove(&watches.spare, &watch->node);
    if (!watch && !(watch = metadata_allocate(sizeof *watch))) return NULL;
    *watch = (struct watch){.block = block};
    hash(watch);
    list_prepend(&watches.waiting, &watch->node);
    STORE(&watch_count, LOAD(&watch_count) + 1);
    return watch;
}

static void drop(struct watch *watch) {
    if (watch->block) unhash(watch);
    list_remove(list_of(watch), &watch->node);
    list_prepend(&watches.spare, &watch->node);
    STORE(&watch_count, LOAD(&watch_count) - 1);
}

static void set_finalizer(struct watch *watch, pac_gc_finalizer *finalizer, void *data) {
    list_remove(list_of(watch), &watch->node);
    list_prepend(&watches.waiting, &watch->node);
    watch->is_due = false;
    watch->finalizer = finalizer;
    watch->data = data;
    if (!finalizer && !watch->weak) drop(watch);
}

bool finalizers_set(void *block, pac_gc_finalizer *finalizer, void *data) {
    lock_acquire(&watches.lock);
    struct watch *watch = find_or_make(block);
    if (watch) set_finalizer(watch, finalizer, finalizer ? data : NULL);
    lock_release(&watches.lock);
    return watch;
}

struct pac_gc_weak *finalizers_weak_reference(void *block, struct pac_gc_weak *fresh) {
    lock_acquire(&watches.lock);
    struct watch *watch = find_or_make(block);
    if (watch && !watch->weak) {
        STORE(&fresh->target, block);
        watch->weak = fresh;
    }
    struct pac_gc_weak *weak = watch ? watch->weak : NULL;
    lock_release(&watches.lock);
    return weak;
}

struct watch *finalizers_detach(const void *block) {
    if (LIKELY(LOAD(&watch_count) == 0)) return NULL;
    lock_acquire(&watches.lock);
    struct watch *watch = *link_to(block);
    if (watch && watch->is_due) set_finalizer(watch, watch->finalizer, watch->data);
    if (watch) unhash(watch);
    lock_release(&watches.lock);
    return watch;
}

void finalizers_reattach(struct watch *watch, void *block) {
    lock_acquire(&watches.lock);
    if (watch->weak) STORE(&watch->weak->target, block);
    watch->block = block;
    block ? hash(watch) : drop(watch);
    lock_release(&watches.lock);
}

/* Not inlined, so that the block's address leaves with its frame. */
static NOINLINE bool run_one(void) {
    lock_acquire(&watches.lock);
    struct watch *first = watch_of(watches.due.first);
    struct watch copy = first ? *first : (struct watch){0};
    if (first) set_finalizer(first, NULL, NULL);
    STORE(&watches.may_have_due, first != NULL);
    lock_release(&watches.lock);
    if (first) copy.finalizer(copy.block, copy.data);
    return first;
}

void finalizers_run(void) {
    if (LIKELY(!LOAD(&watches.may_have_due)) || is_finalizing) return;
    is_finalizing = true;
    while (run_one())
        continue;
    is_finalizing = false;
}

void finalizers_visit_lock(lock_visitor *visit, void *context) {
    visit(&watches.lock, context);
}

static struct watch *next_watch(const struct list *list, const struct watch *watch) {
    return watch_of(watch ? list_next(list, &watch->node) : list->first);
}

/* A weak reference lasts as long as its block, since whoever has the block can ask for it again at any time. */
void finalizers_visit_roots(void (*visit)(uintptr_t address)) {
    for (const struct watch *watch = NULL; (watch = next_watch(&watches.waiting, watch));) {
        visit((uintptr_t)watch->data);
        visit((uintptr_t)watch->weak);
    }
    for (const struct watch *watch = NULL; (watch = next_watch(&watches.due, watch));) {
        visit((uintptr_t)watch->block);
        visit((uintptr_t)watch->data);
        visit((uintptr_t)watch->weak);
    }
}

static bool is_unreached(const void *address) {
    struct collected_block block = space_block_around(address);
    return block.state && !(*block.state & MARKED);
}

/* The belongings of live blocks' watches come first, so that what the rest add can be measured. */
void finalizers_mark(void) {
    mark_finish();
    watches.lingering_bytes = 0;
    if (finalizers_count() == 0) return;
    for (const struct watch *watch = NULL; (watch = next_watch(&watches.waiting, watch));) {
        if (is_unreached(watch->block)) continue;
        mark_address((uintptr_t)watch->data);
        mark_address((uintptr_t)watch->weak);
    }
    mark_finish();
    size_t before = mark_live_bytes();
    finalizers_visit_roots(mark_address);
    mark_finish();
    watches.lingering_bytes = mark_live_bytes() - before;
}

void finalizers_judge(struct verdict *verdict) {
    struct word_span dead = {verdict->end, NULL};
    for (const struct watch *watch = NULL; (watch = next_watch(&watches.waiting, watch));) {
        if (is_unreached(watch->block)) verdict_add(verdict, watch);
    }
    dead.end = verdict->end;
    verdict->dead_watches = dead;
    verdict->lingering_bytes = watches.lingering_bytes;
    if (dead.next == dead.end) return;
    size_t before = mark_live_bytes();
    for (const struct watch *watch; (watch = span_take(&dead));) {
        if (watch->finalizer) mark_address((uintptr_t)watch->block);
    }
    mark_finish();
    verdict->lingering_bytes += mark_live_bytes() - before;
}

/* Nothing could reach these blocks, so their watches are as the marking saw them. */
void finalizers_note_deaths(struct word_span dead) {
    for (struct watch *watch; (watch = span_take(&dead));) {
        if (watch->weak) STORE(&watch->weak->target, NULL);
        watch->weak = NULL;
        if (!watch->finalizer) {
            drop(watch);
            continue;
        }
        list_remove(&watches.waiting, &watch->node);
        list_append(&watches.due, &watch->node);
        watch->is_due = true;
        STORE(&watches.may_have_due, true);
    }
}
