#include "managed/space/roots.h"

#include "heap/modes/modes.h"
#include "os/own_stack.h"
#include "os/racy.h"

struct root_pass {
    enum pac_managed_roots kind;
    range_visitor *visit;
    void *context;
    size_t bytes;
    bool has_met_stack;
};

void roots_add(struct mutator *mutator, struct range words, enum pac_managed_roots kind) {
    struct root_pass *pass = mutator->root_pass;
    if (!pass) report_misuse(ROOTS_OUT_OF_TURN, (void *)words.start);
    if (kind != pass->kind) return;
    pass->bytes += range_size(words);
    pass->has_met_stack |= range_holds(words, mutator->live_stack);
    pass->visit((struct range){round_up(words.start, sizeof(slot)), round_down(words.end, sizeof(slot))},
                pass->context);
}

static size_t run_pass(struct mutator *mutator, struct root_pass *pass) {
    mutator->root_pass = pass;
    bool has_stack = pass->kind == PAC_MANAGED_AMBIGUOUS && mutator->live_stack;
    if (has_stack && os_stack_reaches(&mutator->stack, mutator->live_stack))
        roots_add(mutator, (struct range){mutator->live_stack, mutator->stack.end}, PAC_MANAGED_AMBIGUOUS);
    if (mutator->find_roots) mutator->find_roots(&mutator->inline_part, mutator->root_data);
    mutator->root_pass = NULL;
    if (has_stack && !pass->has_met_stack) report_misuse(UNKNOWN_STACK, (void *)mutator->live_stack);
    return pass->bytes;
}

struct ambiguous_pass {
    uintptr_t address_mask;
    address_visitor *visit;
    void *context;
};

/* The words may be uninitialised, and a blocked thread may be writing to those that are no references. One that points
 * to a header may be just past one object, or be all that the compiler has kept of the next. */
RACY_READER static void visit_words(struct range words, void *context) {
    const struct ambiguous_pass *pass = context;
    for (const any_word *place = (any_word *)words.start; place < (any_word *)words.end; place++) {
        uintptr_t word = RACY_READ(*place);
        if (UNLIKELY(valgrind_tool)) word = memcheck_defined(word);
        uintptr_t address = word & pass->address_mask;
        if (address < LOWEST_UNIT) continue;
        pass->visit(address, pass->context);
        if (word % CELL == HEADER_SIZE) pass->visit(address + CELL, pass->context);
    }
}

size_t roots_visit_ambiguous(struct mutator *mutator, address_visitor *visit, void *context) {
    struct ambiguous_pass words = {mutator->tagging.address_mask, visit, context};
    return run_pass(mutator, &(struct root_pass){.kind = PAC_MANAGED_AMBIGUOUS, visit_words, &words});
}

size_t roots_visit_precise(struct mutator *mutator, range_visitor *visit, void *context) {
    return run_pass(mutator, &(struct root_pass){.kind = PAC_MANAGED_PRECISE, visit, context});
}

bool range_list_add(struct range_list *list, struct range range) {
    if (list->count == list->capacity) {
        size_t capacity = max_size(2 * list->capacity, 16);
        struct range *ranges = list->ranges ? ordinary_reallocate(list->ranges, capacity * sizeof range)
                                            : ordinary_allocate(capacity * sizeof range, GRANULE, false);
        if (!ranges) return false;
        *list = (struct range_list){ranges, list->count, capacity};
    }
    list->ranges[list->count++] = range;
    return true;
}

void range_list_free(struct range_list *list) {
    if (list->ranges) ordinary_free(list->ranges);
}
