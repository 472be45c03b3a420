#include "managed/mark/finalization.h"

#include "heap/modes/modes.h"
#include "managed/mark/incremental_copying.h"

/* Bytes of marking that take as long as one step for a cell. */
#define CELL_WORK 128

struct finalizer_cell {
    struct finalizer_cell *next;
    slot object; /* as a reference */
    struct finalizer_queue *queue;
};

/* The private objects of a thread that has detached may refer to each other, so they must all pass to one thread. That
 * is why whoever takes from a queue without a holder becomes the holder of all such queues. */
struct finalizer_queue {
    struct list_node node;
    struct mutator *holder;
    struct finalizer_cell *ready;
    struct finalizer_cell *unshaded; /* the part of `ready` that this marking has yet to take as roots */
    size_t cell_count;               /* that name it, on any list. Only its holder changes this */
};

static void push(struct finalizer_cell **list, struct finalizer_cell *cell) {
    cell->next = *list;
    atomic_signal_fence(memory_order_seq_cst); /* for the child of another thread's fork */
    *list = cell;
}

static struct finalizer_cell *pop(struct finalizer_cell **list) {
    struct finalizer_cell *cell = *list;
    if (cell) *list = cell->next;
    return cell;
}

static struct finalizer_queue *queue_after(const struct finalization *all, const struct finalizer_queue *queue) {
    return (struct finalizer_queue *)(queue ? list_next(&all->queues, &queue->node) : all->queues.first);
}

static bool make_queue(struct mutator *mutator) {
    struct finalization *all = &mutator->heap->finalization;
    struct finalizer_queue *queue = ordinary_allocate(sizeof *queue, GRANULE, true);
    if (!queue) return false;
    queue->holder = mutator;
    lock_acquire(&all->lock);
    list_append(&all->queues, &queue->node);
    mutator->queue = queue;
    lock_release(&all->lock);
    return true;
}

bool finalization_register(struct mutator *mutator, const char *object) {
    if (!mutator->queue && !make_queue(mutator)) return false;
    struct finalizer_cell *cell = ordinary_allocate(sizeof *cell, GRANULE, false);
    if (!cell) return false;
    PUT(&cell->object, (uintptr_t)object | mutator->tagging.tag);
    cell->queue = mutator->queue;
    mutator->queue->cell_count++;
    push(&mutator->young_cells, cell);
    return true;
}

void finalization_promote(struct mutator *mutator, slot_visitor *visit, void *context) {
    struct finalization *all = &mutator->heap->finalization;
    struct finalizer_cell *last = NULL;
    for (struct finalizer_cell *cell = mutator->young_cells; cell; last = cell, cell = cell->next)
        visit(&cell->object, context);
    if (!last) return;
    lock_acquire(&all->lock);
    last->next = all->registered;
    all->registered = mutator->young_cells;
    lock_release(&all->lock);
    mutator->young_cells = NULL;
}

static void free_if_unused(struct finalization *all, struct finalizer_queue *queue) {
    if (queue->cell_count > 0 || (queue->holder && queue->holder->queue == queue)) return;
    list_remove(&all->queues, &queue->node);
    ordinary_free(queue);
}

static void pass_queues(struct finalization *all, const struct mutator *from, struct mutator *to) {
    for (struct finalizer_queue *queue = queue_after(all, NULL), *next = NULL; queue; queue = next) {
        next = queue_after(all, queue);
        if (queue->holder != from) continue;
        queue->holder = to;
        free_if_unused(all, queue);
    }
}

/* Taking an object removes a root, so it is shaded as an overwritten child is. */
char *finalization_take(struct mutator *mutator) {
    struct finalization *all = &mutator->heap->finalization;
    char *object = NULL;
    mutator_lock(mutator);
    lock_acquire(&all->lock);
    struct finalizer_queue *queue = queue_after(all, NULL);
    while (queue && !(queue->ready && (!queue->holder || queue->holder == mutator)))
        queue = queue_after(all, queue);
    if (queue) {
        all->queues.first = &queue->node; /* the next search begins here */
        if (!queue->holder) pass_queues(all, NULL, mutator);
        struct finalizer_cell *cell = pop(&queue->ready);
        if (queue->unshaded == cell) queue->unshaded = cell->next;
        if (is_shading(mutator)) mutator_shade_slot(mutator, &cell->object);
        object = referent_of(&mutator->tagging, LOAD(&cell->object));
        ordinary_free(cell);
        FETCH_SUB(&all->ready_count, 1);
        queue->cell_count--;
        free_if_unused(all, queue);
    }
    lock_release(&all->lock);
    mutator_unlock(mutator);
    return object;
}

void finalization_abandon(struct mutator *mutator) {
    struct finalization *all = &mutator->heap->finalization;
    lock_acquire(&all->lock);
    pass_queues(all, mutator, NULL);
    lock_release(&all->lock);
}

void finalization_begin_shading(struct pac_managed_heap *heap) {
    struct finalization *all = &heap->finalization;
    lock_acquire(&all->lock);
    for (struct finalizer_queue *queue = NULL; (queue = queue_after(all, queue));)
        queue->unshaded = queue->ready;
    lock_release(&all->lock);
}

bool finalization_shade_some(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget) {
    struct finalization *all = &heap->finalization;
    lock_acquire(&all->lock);
    for (struct finalizer_queue *queue = NULL; (queue = queue_after(all, queue));) {
        for (struct finalizer_cell *cell; *budget > 0 && (cell = pop(&queue->unshaded)); spend(budget, CELL_WORK))
            shade_slot(heap, &heap->marker.greys, copier, &cell->object);
    }
    lock_release(&all->lock);
    return *budget > 0;
}

void finalization_begin_judging(struct pac_managed_heap *heap) {
    struct finalization *all = &heap->finalization;
    lock_acquire(&all->lock);
    all->unjudged = all->registered;
    all->registered = NULL;
    lock_release(&all->lock);
}

bool finalization_judge_some(struct pac_managed_heap *heap, size_t *budget) {
    struct finalization *all = &heap->finalization;
    lock_acquire(&all->lock);
    for (struct finalizer_cell *cell; *budget > 0 && (cell = pop(&all->unjudged)); spend(budget, CELL_WORK)) {
        char *object = referent_of(&heap->tagging, follow_if_moved(heap, &cell->object));
        push(is_white(heap, object) ? &all->doomed : &all->registered, cell);
    }
    lock_release(&all->lock);
    return !all->unjudged;
}

bool finalization_revive_some(struct pac_managed_heap *heap, struct mutator *copier, size_t *budget) {
    struct finalization *all = &heap->finalization;
    for (struct finalizer_cell *cell; *budget > 0 && (cell = pop(&all->doomed)); spend(budget, CELL_WORK)) {
        shade_slot(heap, &heap->marker.greys, copier, &cell->object);
        push(&all->revived, cell);
    }
    return !all->doomed;
}

bool finalization_deliver_some(struct pac_managed_heap *heap, size_t *budget) {
    struct finalization *all = &heap->finalization;
    lock_acquire(&all->lock);
    for (struct finalizer_cell *cell; *budget > 0 && (cell = pop(&all->revived)); spend(budget, CELL_WORK)) {
        push(&cell->queue->ready, cell);
        FETCH_ADD(&all->ready_count, 1);
    }
    lock_release(&all->lock);
    return !all->revived;
}

static void visit_cells(struct finalizer_cell *cell, slot_visitor *visit, void *context) {
    for (; cell; cell = cell->next)
        visit(&cell->object, context);
}

void finalization_visit(struct pac_managed_heap *heap, slot_visitor *visit, void *context) {
    struct finalization *all = &heap->finalization;
    visit_cells(all->registered, visit, context);
    for (struct finalizer_queue *queue = NULL; (queue = queue_after(all, queue));)
        visit_cells(queue->ready, visit, context);
}

static void free_cells(struct finalizer_cell **list) {
    for (struct finalizer_cell *cell; (cell = pop(list));)
        ordinary_free(cell);
}

void finalization_free(struct pac_managed_heap *heap) {
    struct finalization *all = &heap->finalization;
    free_cells(&all->registered);
    free_cells(&all->unjudged);
    free_cells(&all->doomed);
    free_cells(&all->revived);
    for (struct finalizer_queue *queue; (queue = queue_after(all, NULL));) {
        free_cells(&queue->ready);
        list_remove(&all->queues, &queue->node);
        ordinary_free(queue);
    }
}
