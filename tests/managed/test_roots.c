/* What keeps an object alive, and what does not. */
#include <pthread.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "managed/children.h"
#include "managed/fixture.h"

enum { OBJECT, WATCH, NOTHING };

static uintptr_t words[1000];

static void report_words_too(struct pac_managed_thread *thread, void *data) {
    report_roots(thread, data);
    pac_managed_add_roots(thread, words, COUNT_OF(words), PAC_MANAGED_AMBIGUOUS);
    pac_managed_add_roots(thread, NULL, 0, PAC_MANAGED_PRECISE);
}

static NOINLINE void point_into(volatile uintptr_t *word, size_t offset) {
    *word = (uintptr_t)roots[OBJECT] + offset;
    roots[OBJECT] = NULL;
}

static void check_hold(volatile uintptr_t *word, size_t width, size_t offset, bool is_old) {
    root_new(OBJECT, 7, width);
    root_ephemeron(WATCH, OBJECT, NOTHING);
    if (is_old) collect(PAC_MANAGED_MINOR);
    uintptr_t place = place_of(OBJECT);
    point_into(word, offset);
    for (size_t kind = 0; kind < COUNT_OF(major_kinds); kind++)
        collect(major_kinds[kind]);
    assert_true(root_from_ephemeron(OBJECT, NOTHING, WATCH));
    assert_int_equal(place_of(OBJECT), place);
    assert_int_equal(number_at(OBJECT), 7);
    roots[OBJECT] = NULL;
    *word = 0;
    collect(PAC_MANAGED_FULL);
    assert_false(key_is_alive(WATCH));
}

static void check_each_hold(volatile uintptr_t *word) {
    for (size_t index = 0; index < 2 * COUNT_OF(sample_widths); index++) {
        size_t width = sample_widths[index / 2];
        size_t size = sizeof(struct node) + width * sizeof(void *);
        const size_t offsets[] = {0, size / 2, size - 1};
        for (size_t which = 0; which < COUNT_OF(offsets); which++)
            check_hold(word, width, offsets[which], index % 2);
    }
}

TEST(a_local_that_points_into_an_object_keeps_it_alive_and_in_place) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    volatile uintptr_t local = 0;
    check_each_hold(&local);
}

TEST(an_ambiguous_root_that_points_into_an_object_keeps_it_alive_and_in_place) {
    OPEN_HEAP(0);
    pac_managed_set_roots(self, report_words_too, roots);
    check_each_hold(&words[1]);
}

TEST(an_ambiguous_root_may_point_anywhere_in_the_heap) {
    for (size_t mode = 0; mode < COUNT_OF(major_modes); mode++) {
        OPEN_HEAP(.flags = major_modes[mode]);
        pac_managed_set_roots(self, report_words_too, roots);
        for (size_t round = 0; round < 40; round++) {
            root_list(round % 2, 2000);
            size_t sum = thin_list(round % 2, 3);
            root_new(2, 0, sample_widths[round % 4]);
            for (size_t index = round % 3; index < COUNT_OF(words); index += 3) /* the rest stay, and go stale */
                words[index] = ~place_of(index % 2 ? 2 : round % 2) + (index - 500) * (1 + round * round);
            collect((enum pac_managed_collection)(round % 5));
            assert_int_equal(sum_of_list(round % 2), sum);
        }
    }
}

static NOINLINE size_t hold_in_registers(void) {
    struct node *a = make_node(1, 0), *b = make_node(2, 0), *c = make_node(4, 0), *d = make_node(8, 0);
    struct node *e = make_node(16, 0), *f = make_node(32, 0), *g = make_node(64, 0), *h = make_node(128, 0);
    collect(PAC_MANAGED_COMPACT);
    churn(4 * MIB);
    return a->number + b->number + c->number + d->number + e->number + f->number + g->number + h->number;
}

TEST_IN_BOTH_MODES(registers_are_roots) {
    OPEN_HEAP(0);
    assert_int_equal(hold_in_registers(), 255);
}

static NOINLINE void mention_without_holding(uintptr_t *block) {
    words[0] = *block = roots[NOTHING + 1]->number = (uintptr_t)roots[OBJECT];
    roots[OBJECT] = NULL;
}

TEST(globals_blocks_from_malloc_and_fields_that_are_not_children_keep_nothing) {
    OPEN_HEAP(0);
    uintptr_t *block = malloc(sizeof *block);
    root_new(OBJECT, 1, 0);
    root_new(NOTHING + 1, 2, 0);
    root_ephemeron(WATCH, OBJECT, NOTHING);
    mention_without_holding(block);
    collect(PAC_MANAGED_COMPACT);
    assert_false(key_is_alive(WATCH));
    assert_int_equal(number_at(NOTHING + 1), *block);
}

TEST(roots_lapse_with_their_callback) {
    OPEN_HEAP(0);
    size_t empty = live_bytes();
    root_list(0, 100);
    assert_int_equal(live_bytes(), empty + 100 * NODE_BYTES);
    pac_managed_set_roots(self, NULL, NULL);
    assert_int_equal(live_bytes(), empty);
}

static void report_as_both_kinds(struct pac_managed_thread *thread, void *data) {
    report_roots(thread, data);
    pac_managed_add_roots(thread, data, 1, PAC_MANAGED_AMBIGUOUS);
}

TEST(a_root_that_is_reported_as_precise_and_then_as_ambiguous_stays_in_place) {
    OPEN_HEAP(.flags = PAC_MANAGED_TORTURE_MOVE);
    pac_managed_set_roots(self, report_as_both_kinds, roots);
    root_list(0, 100);
    uintptr_t place = place_of(0);
    for (int kind = PAC_MANAGED_MINOR; kind <= PAC_MANAGED_REORDER; kind++) {
        collect((enum pac_managed_collection)kind);
        assert_int_equal(place_of(0), place);
        assert_list(0, 100);
    }
}

#ifdef __GLIBC__ /* musl has no makecontext */
enum { COROUTINE_STACK_BYTES = 256 * 1024 };

static ucontext_t outside, coroutine;
static uintptr_t *left_from, *left_to;

static void report_stacks(struct pac_managed_thread *thread, void *stack) {
    pac_managed_add_roots(thread, stack, COROUTINE_STACK_BYTES / sizeof(void *), PAC_MANAGED_AMBIGUOUS);
    pac_managed_add_roots(thread, &outside, sizeof outside / sizeof(void *), PAC_MANAGED_AMBIGUOUS);
    pac_managed_add_roots(thread, &coroutine, sizeof coroutine / sizeof(void *), PAC_MANAGED_AMBIGUOUS);
    pac_managed_add_roots(thread, left_from, (size_t)(left_to - left_from), PAC_MANAGED_AMBIGUOUS);
}

static void collect_in_each_way(void) {
    churn(3 * MIB);
    for (int kind = PAC_MANAGED_MINOR; kind <= PAC_MANAGED_REORDER; kind++)
        collect((enum pac_managed_collection)kind);
    churn(3 * MIB);
}

static void run_coroutine(void) {
    struct node *volatile held = make_node(2, 0);
    collect_in_each_way();
    swapcontext(&coroutine, &outside);
    assert_int_equal(held->number, 2);
}

static void *prepare_coroutine(void) {
    void *stack = mmap(NULL, COROUTINE_STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = COROUTINE_STACK_BYTES};
    coroutine.uc_link = &outside;
    makecontext(&coroutine, run_coroutine, 0);
    return stack;
}

TEST_IN_BOTH_MODES(coroutine_stacks_that_are_reported_are_roots) {
    OPEN_HEAP(0);
    volatile uintptr_t held[] = {(uintptr_t)make_node(1, 0)};
    left_from = (uintptr_t *)held;
    left_to = left_from + 1;
    pac_managed_set_roots(self, report_stacks, prepare_coroutine());
    swapcontext(&outside, &coroutine);
    collect_in_each_way();
    swapcontext(&outside, &coroutine);
    assert_int_equal(((struct node *)held[0])->number, 1);
    left_from = left_to = NULL;
}

static void collect_on_coroutine(void *unused) {
    (void)unused;
    swapcontext(&outside, &coroutine);
}

/* The coroutine's stack is mapped just below the thread's guard page. */
static void *fork_and_collect_on_coroutine(void *unused) {
    void *stack = prepare_coroutine();
    attach();
    pac_managed_set_roots(self, report_stacks, stack);
    assert_int_equal(run_in_child(collect_on_coroutine, NULL, (char[100]){0}, 100), 0);
    return unused;
}

TEST(in_the_child_of_a_thread_its_stack_does_not_pass_for_the_main_one) {
    OPEN_HEAP(0);
    detach();
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, fork_and_collect_on_coroutine, NULL), 0);
    pthread_join(thread, NULL);
}

static void collect_on_unreported_stack(void *unused) {
    (void)unused;
    OPEN_HEAP(0);
    prepare_coroutine();
    swapcontext(&outside, &coroutine);
}

TEST(a_collection_on_a_stack_that_is_not_reported_ends_the_program) {
    assert_fatal(collect_on_unreported_stack, "stack");
}
#endif
