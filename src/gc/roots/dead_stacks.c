#include "gc/roots/dead_stacks.h"

#include "gc/mark/range_set.h"
#include "heap/startup.h"
#include "os/proc/contents.h"
#include "os/process.h"
#include "os/thread_stack.h"

static struct scratch thread_pointers; /* a range set */

static struct range below_stack_pointer(const struct scratch *areas, const struct thread_roots *thread) {
    const struct area *area = area_at(areas, thread->live_stack);
    if (!area || !area->is_readable) return (struct range){0, 0};
    bool is_on_main_stack = thread->is_main && area->backing == MAIN_STACK;
    struct range stack = is_on_main_stack ? area->range : stack_of_thread(thread->thread_pointer, area->range);
    if (!range_holds(stack, thread->live_stack) || may_be_on_inner_stack(stack, thread->live_stack))
        return (struct range){0, 0};
    return (struct range){stack.start, thread->live_stack};
}

/* The kernel may have merged a mapping of ours with the top of the stack. `ours` is a range set. */
static struct range below_ours(struct range mapping, const struct scratch *ours) {
    struct range first = range_set_first_in(ours, mapping);
    return (struct range){mapping.start, range_size(first) > 0 ? first.start : mapping.end};
}

/* The thread's record stays a root: it holds a result that has not been joined, and blocks that libc will reuse. */
static struct range in_cached_stack(const struct area *guard, const struct area *area, const struct scratch *ours) {
    if (guard->is_readable || guard->range.end != area->range.start || !area->is_readable || area->is_shared ||
        area->backing != ANONYMOUS)
        return (struct range){0, 0};
    struct range stack = below_ours(area->range, ours);
    if (range_size(stack) == 0 || range_size(range_set_first_in(&thread_pointers, stack)) > 0 ||
        os_skip_unwritten((struct range){stack.end - 1, stack.end}) == stack.end)
        return (struct range){0, 0};
    return (struct range){stack.start, record_of_stack(stack)};
}

bool dead_stacks_add(struct scratch *set, const struct scratch *areas, const struct world *world) {
    bool is_whole = true;
    range_set_sort(set);
    size_t sorted_length = set->length;
    thread_pointers.length = 0;
    FOR_EACH (const struct thread_roots, thread, &world->threads) {
        is_whole &= range_set_add(set, below_stack_pointer(areas, thread));
        is_whole &= range_set_add(&thread_pointers, range_of((void *)thread->thread_pointer, 1));
        is_whole &= range_set_add(&thread_pointers, range_of((void *)thread->live_stack, 1));
    }
    range_set_sort(&thread_pointers);

    /* A child may go on using data on the stacks of the threads that fork left behind. */
    if (settings.has_lost_threads) return is_whole;
    for (size_t index = 1; index < SCRATCH_COUNT(struct area, areas); index++) {
        const struct area *area = SCRATCH_FIRST(struct area, areas) + index;
        const struct scratch ours = {.bytes = set->bytes, .length = sorted_length};
        is_whole &= range_set_add(set, in_cached_stack(area - 1, area, &ours));
    }
    return is_whole;
}

struct range frames_of_exited_main(const struct scratch *areas, const struct world *world) {
    const struct area *area = area_at(areas, os_first_frame());
    FOR_EACH (const struct thread_roots, thread, &world->threads) {
        if (!area || thread->is_main || range_holds(area->range, thread->live_stack)) return (struct range){0, 0};
    }
    return (struct range){area ? area->range.start : 0, os_first_frame()};
}
