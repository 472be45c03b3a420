#include "typed/counts.h"

#include "gc/collect.h"
#include "os/lock.h"
#include "typed/array.h"

/* Blocks that wait to be destroyed, on the stack. A binary tree needs one for each level. */
#define PENDING_MAX 32

/* A published block is looked up only if its header looks wrong. */
static uint32_t verified_count(const struct header *header, enum misuse fault) {
    uint32_t count = count_if_in_slab(header);
    return LIKELY(is_plain(number_in(count))) ? count : store_verify(header, fault);
}

void count_verify_readable(const struct header *header) {
    if (!(is_surely_in_slab(header) || store_has(header)) || header->type == 0 || header->type > type_count())
        report_misuse(USE_OF_DEAD, header + 1);
}

void count_protect(struct header *header) {
    uint32_t count = verified_count(header, USE_OF_DEAD);
    if (count == DOOMED) report_misuse(USE_OF_DEAD, header + 1);
    STORE(&header->count, (count & PUBLISHED) | PROTECTED);
}

void count_share_slowly(struct header *header) {
    uint32_t count = verified_count(header, USE_OF_DEAD);
    if (is_protected(count)) return;
    if (count == DOOMED) {
        FETCH_ADD(&header->debt, 1);
    } else if (number_in(count) + 1 >= SATURATED) {
        count_protect(header);
    } else if (count & PUBLISHED) {
        FETCH_ADD(&header->count, 1);
    } else {
        set_count(header, count + 1);
    }
}

/* A doomed block's destructor may share and release another of them, which is going anyway. */
bool count_drop_slowly(struct header *header) {
    uint32_t count = verified_count(header, RELEASE_OF_DEAD);
    if (count == DOOMED) FETCH_SUB(&header->debt, 1);
    if (number_in(count) >= SATURATED) return false;
    uint32_t fall = 1 + (LOAD(&header->debt) ? atomic_exchange_explicit(&header->debt, 0, memory_order_acquire) : 0);
    if (count & PUBLISHED) {
        helgrind_lock_releasing(header);
        count = atomic_fetch_sub_explicit(&header->count, fall, memory_order_acq_rel);
    } else {
        set_count(header, count - fall);
    }
    if (UNLIKELY(number_in(count) < fall)) report_misuse(RELEASE_OF_DEAD, header + 1);
    if (number_in(count) != fall) return false;
    if (count & PUBLISHED) helgrind_lock_acquired(header);
    set_count(header, 0);
    return true;
}

/* Depth first, with no stack of its own, for whatever count_destroy cannot take. A parent that waits for
 * a child holds the one that waits for it in that child's field, and the field's number in its own debt. */
static NOINLINE void destroy_in_place(struct header *header) {
    struct header *waiting = NULL;
    for (size_t index = 0;;) {
        const struct pac_type *type = type_of(header);
        if (index == 0 && UNLIKELY(type->destructor)) type->destructor(header + 1);
        size_t child_count = child_count_of(header, type);
        struct header *dead_child = NULL;
        for (; index < child_count && !dead_child; index++) {
            void *child = *child_at(header, type, index);
            if (child && count_drop(header_of(child))) dead_child = header_of(child);
        }
        if (index < child_count) {
            *child_at(header, type, index - 1) = waiting;
            atomic_store_explicit(&header->debt, (uint32_t)index, memory_order_relaxed);
            waiting = header;
        } else {
            count_free_dead(typed_thread, header);
        }
        header = dead_child ? dead_child : waiting;
        if (!header) return;
        index = dead_child ? 0 : LOAD(&header->debt);
        if (!dead_child) waiting = *child_at(header, type_of(header), index - 1);
    }
}

/* The last child goes first. Structures are mostly built from the first child up, and so they get their memory back
 * from the thread's list in the order that they had it. The type is looked up only when it changes, so that the
 * processor need not wait for it. */
void count_destroy(struct header *header) {
    struct header *pending[PENDING_MAX];
    size_t count = 0;
    struct typed_thread *thread = typed_thread;
    for (const struct pac_type *type = type_of(header);;) {
        struct header *next = NULL;
        if (UNLIKELY(header->type != type->number)) type = type_of(header);
        if (UNLIKELY(count + type->places_needed > PENDING_MAX)) {
            destroy_in_place(header);
            thread = typed_thread;
        } else {
#pragma GCC unroll 2 /* so that the branches of the first child and of the second are predicted apart */
            for (size_t index = 0, child_count = type->child_count; index < child_count; index++) {
                void *child = *fixed_child_at(header, type, index);
                if (!child || !count_drop(header_of(child))) continue;
                pending[count] = next;
                count += next != NULL;
                next = header_of(child);
            }
            count_free_dead(thread, header);
        }
        if (!next && count == 0) return;
        header = next ? next : pending[--count];
    }
}

/* If the debt uses up the last count, the block is unreachable, and is left for the next collection. */
void count_release_from_afar(struct header *header) {
    uint32_t count = verified_count(header, RELEASE_OF_DEAD);
    if (number_in(count) >= SATURATED) return;
    if (count & PUBLISHED || PROCESS_HAS_ONE_THREAD) {
        count_release(header);
    } else {
        atomic_fetch_add_explicit(&header->debt, 1, memory_order_release);
    }
}

/* A release takes the debt away before it lowers the count, so the result may be too high but is never too low. */
size_t count_of(const struct header *header) {
    if (is_protected(verified_count(header, USE_OF_DEAD))) return SIZE_MAX;
    for (;;) {
        uint32_t count = LOAD_ACQUIRE(&header->count);
        uint32_t debt = LOAD_ACQUIRE(&header->debt);
        if (count == DOOMED) return 0;
        if (debt == 0 || LOAD(&header->count) == count) return number_in(count) - debt;
    }
}

struct publication {
    struct header **blocks;
    size_t count;
    size_t capacity;
};

static bool add_if_new(struct publication *list, struct header *header) {
    uint32_t count = verified_count(header, USE_OF_DEAD);
    if (count & PUBLISHED || count == DOOMED) return true;
    if (!array_make_room(&list->blocks, &list->capacity, list->count + 1, sizeof(void *))) return false;
    list->blocks[list->count++] = header;
    STORE(&header->count, count | PUBLISHED);
    return true;
}

static bool add_children(struct publication *list, struct header *header) {
    const struct pac_type *type = type_of(header);
    for (size_t index = 0, count = child_count_of(header, type); index < count; index++) {
        const void *child = *child_at(header, type, index);
        if (child && !add_if_new(list, header_of(child))) return false;
    }
    return true;
}

/* The block's own children are looked at even if it was published before, as they may be new. */
bool count_publish(struct header *header) {
    struct publication list = {NULL, 0, 0};
    bool is_whole = add_if_new(&list, header) && add_children(&list, header);
    for (size_t index = 0; is_whole && index < list.count; index++)
        is_whole = add_children(&list, list.blocks[index]);
    for (size_t index = 0; !is_whole && index < list.count; index++)
        set_count(list.blocks[index], number_in(LOAD(&list.blocks[index]->count)));
    array_free(list.blocks);
    return is_whole;
}

/* One with no count was being made or freed by a thread that fork left behind. */
static void doom(struct header *header) {
    if (LOAD(&header->count) == 0) header->type = 0;
    set_count(header, DOOMED);
    STORE(&header->debt, 0);
}

static void run_destructor(struct header *header) {
    if (header->type != 0 && type_of(header)->destructor) type_of(header)->destructor(header + 1);
}

static void release_survivors(struct header *header) {
    const struct pac_type *type = type_of(header);
    for (size_t index = 0; type && index < child_count_of(header, type); index++) {
        const void *child = *child_at(header, type, index);
        if (child) count_release_from_afar(header_of(child));
    }
}

/* A share that a destructor has kept would outlive the block. */
static void retire(struct header *header) {
    if ((int32_t)EXCHANGE(&header->debt, 0) > 0) report_misuse(USE_OF_DEAD, header + 1);
    set_count(header, 0);
    store_retire(header);
}

/* Every destructor runs before any of the blocks changes, so each can read its children. */
void reap_now(void) {
    static void (*const steps[])(struct header * header) = {doom, run_destructor, release_survivors, retire};
    if (!collect_is_enabled()) return;
    struct doomed_list list = doomed_take();
    for (size_t step = 0; step < COUNT_OF(steps); step++) {
        for (size_t index = 0; index < list.count; index++)
            steps[step](list.blocks[index]);
    }
    doomed_free_all(list);
}
