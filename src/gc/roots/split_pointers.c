#include "gc/roots/split_pointers.h"

#include "gc/mark/sieve.h"
#include "os/proc/contents.h"
#include "os/thread_stack.h"

/* Words. No processor has more general registers, so words further apart are not two of one thread's. */
#define REGISTER_SPAN 32

/* Bytes. A loop that has rounded its pointer down to a whole vector has a sum up to this far before the block. */
#define ROUNDING_MAX 64

/* Bytes. No two blocks are closer, so a smaller number is not the distance between two. */
#define DISTANCE_MIN 16

/* Bytes of stack above a thread's stack pointer in which signal frames are sought. Handlers are shallow, and a
 * coroutine's stack has no known end. */
#define HANDLER_DEPTH_MAX (128 * KIB)

static struct {
    const struct root_visitor *inner;
    uintptr_t last_end; /* of the range before, or 0 */
    uintptr_t last_word;
} seams;
NOT_A_ROOT(seams);

static struct {
    const struct root_visitor *visitor;
    struct range bounds;
} sums;
NOT_A_ROOT(sums);

/* The words are those on either side of `address`. Only a pointer that straddles it fits in what is visited. */
static void visit_seam(const uintptr_t words[2], uintptr_t address, const struct root_visitor *visitor) {
    size_t reach = POINTER_BYTES - 1;
    visitor->copied(range_of((const char *)&words[1] - reach, 2 * reach), address - reach);
}

static void join(struct range range, uintptr_t origin) {
    bool has_words = origin > ORIGIN_MAX && range_size(range) > 0 && (range.start | range.end) % sizeof(any_word) == 0;
    if (has_words && origin == seams.last_end)
        visit_seam((uintptr_t[]){seams.last_word, *(const any_word *)range.start}, origin, seams.inner);
    seams.last_end = has_words ? origin + range_size(range) : 0;
    if (has_words) seams.last_word = ((const any_word *)range.end)[-1];
}

static void join_in_place(struct range range) {
    join(range, range.start);
    seams.inner->in_place(range);
}

static void join_copied(struct range copy, uintptr_t origin) {
    join(copy, origin);
    seams.inner->copied(copy, origin);
}

const struct root_visitor *joining_seams(const struct root_visitor *inner) {
    static const struct root_visitor joiner = {join_in_place, join_copied};
    seams.inner = inner;
    seams.last_end = 0;
    return sieve_is_needed() ? &joiner : inner;
}

bool visit_seam_at(uintptr_t address, const struct root_visitor *visitor) {
    uintptr_t words[2];
    if (!sieve_is_needed()) return true;
    if (!os_copy_out(words, range_of((const uintptr_t *)address - 1, sizeof words))) return false;
    visit_seam(words, address, visitor);
    return true;
}

static bool is_tiny(uintptr_t word) {
    return word + DISTANCE_MIN - 1 < 2 * DISTANCE_MIN - 1;
}

static void visit_sums_in(struct range registers) {
    const any_word *end = (const any_word *)registers.end;
    size_t reach = range_size(sums.bounds) + ROUNDING_MAX;
    for (const any_word *first = (const any_word *)registers.start; first < end; first++) {
        if (is_tiny(*first)) continue;
        const any_word *last = first + min_size(REGISTER_SPAN, (size_t)(end - first));
        uintptr_t offset = *first + ROUNDING_MAX - sums.bounds.start;
        for (const any_word *second = first + 1; second < last; second++) {
            if (LIKELY(offset + *second >= reach) || is_tiny(*second)) continue;
            uintptr_t places[] = {*first + *second, *first + *second + ROUNDING_MAX};
            sums.visitor->copied(range_of(places, sizeof places), IN_REGISTER);
        }
    }
}

static void search_stack(struct range rest) {
    while (range_size(rest) > 0)
        visit_sums_in(take_signal_registers(&rest));
}

static void search_copy_of_stack(struct range copy, uintptr_t origin) {
    (void)origin;
    search_stack(copy);
}

bool visit_register_sums(const struct world *world, const struct scratch *areas, struct range bounds,
                         const struct root_visitor *visitor) {
    static const struct root_visitor searcher = {search_stack, search_copy_of_stack};
    sums.visitor = visitor;
    sums.bounds = bounds;
    visit_sums_in(range_of(world->registers.bytes, world->registers.length));
    FOR_EACH (const struct thread_roots, thread, &world->threads) {
        const struct area *area = area_at(areas, thread->live_stack);
        if (!area || area->is_shared) continue;
        struct range top = range_overlap(area->range, range_of((void *)thread->live_stack, HANDLER_DEPTH_MAX));
        if (!read_in_place_if_safe(area, top, &searcher)) return false;
    }
    return true;
}
