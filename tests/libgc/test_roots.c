/* What is a root for libgc, and what is not. */
#include <semaphore.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "libgc/objects.h"

#define BYTES (COUNT * sizeof(void *))

static void *in_static_data[COUNT];

static void **mapped(size_t size) {
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

TEST_AS_BDWGC(static_data_and_stacks_are_roots_but_memory_from_malloc_and_mmap_is_not) {
    void *on_stack[COUNT];
    GC_INIT();
    assert_kept(in_static_data, 1);
    assert_kept(on_stack, 1);
    GC_reachable_here(on_stack);
    assert_not_kept(malloc(BYTES), 1);
    assert_not_kept(malloc(MIB), 1);
    assert_not_kept(mapped(BYTES), 1);
}

TEST_AS_BDWGC(added_roots_count_until_they_are_removed) {
    GC_INIT();
    void **places[] = {malloc(BYTES), GC_malloc_atomic_uncollectable(BYTES)};
    for (size_t index = 0; index < COUNT_OF(places); index++) {
        GC_add_roots(places[index], places[index] + COUNT);
        assert_kept(places[index], 1);
        GC_remove_roots(places[index] + 1, places[index] + COUNT);
        assert_kept(places[index], 1);
        GC_remove_roots(places[index], places[index] + COUNT);
        assert_not_kept(places[index], 1);
    }
}

TEST_AS_BDWGC(static_data_can_be_excluded) {
    GC_INIT();
    GC_exclude_static_roots(in_static_data, in_static_data + COUNT);
    assert_not_kept(in_static_data, 1);
}

TEST_AS_BDWGC(with_no_dls_no_static_data_is_a_root) {
    GC_set_no_dls(1);
    GC_INIT();
    GC_clear_roots();
    assert_not_kept(in_static_data, 1);
}

static void **pushed[2];
static GC_push_other_roots_proc push_earlier;

static void push_both(void) {
    void *copy[COUNT];
    memcpy(copy, pushed[1], BYTES);
    GC_push_all(pushed[0], pushed[0] + COUNT);
    GC_push_all_eager(copy, copy + COUNT);
    explicit_bzero(copy, BYTES);
    push_earlier();
}

TEST_AS_BDWGC(the_program_may_push_roots_in_each_collection) {
    GC_INIT();
    pushed[0] = calloc(1, BYTES);
    pushed[1] = calloc(1, BYTES);
    push_earlier = GC_get_push_other_roots();
    GC_set_push_other_roots(push_both);
    assert_kept(pushed[0], 1);
    assert_kept(pushed[1], 1);
}

static size_t deaths;
static sem_t has_filled, may_end;

static void *hold_on_stack(void *argument) {
    void **result = GC_MALLOC(BYTES);
    void *on_stack[COUNT];
    fill_with_counted(on_stack, 1, &deaths);
    sem_post(&has_filled);
    while (sem_wait(&may_end) != 0)
        continue;
    GC_reachable_here(argument);
    memcpy(result, on_stack, BYTES);
    return result;
}

static void *register_and_hold(void *argument) {
    struct GC_stack_base base;
    assert_false(GC_thread_is_registered());
    assert_int_equal(GC_get_stack_base(&base), GC_SUCCESS);
    assert_int_equal(GC_register_my_thread(&base), GC_SUCCESS);
    assert_int_equal(GC_register_my_thread(&base), GC_DUPLICATE);
    hold_on_stack(argument);
    GC_unregister_my_thread();
    return NULL;
}

static NOINLINE pthread_t start_with_counted_argument(void) {
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, hold_on_stack, counted(&deaths)), 0);
    return thread;
}

TEST_AS_BDWGC(a_threads_argument_stack_and_result_are_roots) {
    GC_INIT();
    pthread_t thread = start_with_counted_argument();
    collect();
    sem_wait(&has_filled);
    collect();
    assert_int_equal(deaths, 0);
    sem_post(&may_end);
    for (int round = 0; round < 20; round++)
        collect();
    assert_at_most(deaths, 1);
    void *result = NULL;
    assert_int_equal(pthread_join(thread, &result), 0);
    memset(result, 0, BYTES);
    collect();
    assert_at_least(deaths, MOST);
}

#undef pthread_create
#undef pthread_join

TEST_AS_BDWGC(a_thread_may_register_itself) {
    pthread_t thread;
    GC_INIT();
    GC_allow_register_threads();
    assert_int_equal(pthread_create(&thread, NULL, register_and_hold, NULL), 0);
    sem_wait(&has_filled);
    collect();
    assert_int_equal(deaths, 0);
    sem_post(&may_end);
    pthread_join(thread, NULL);
    collect();
    assert_at_least(deaths, MOST);
}

static void collect_in_handler(int signal) {
    (void)signal;
    collect();
}

TEST_WITH(the_usual_stack_is_a_root_while_a_thread_is_on_another, "", "gc_concurrent=1") {
    void *on_stack[COUNT];
    fill_with_counted(on_stack, 1, &deaths);
    assert_int_equal(sigaltstack(&(stack_t){.ss_sp = mapped(MIB), .ss_size = MIB}, NULL), 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = collect_in_handler, .sa_flags = SA_ONSTACK}, NULL);
    GC_word collections = GC_get_gc_no();
    raise(SIGUSR1);
    assert_true(GC_get_gc_no() > collections && deaths == 0);
    GC_reachable_here(on_stack);
}

static void **beyond_stack;

static void *set_bottom(void *bottom) {
    GC_set_stackbottom(NULL, &(struct GC_stack_base){bottom});
    return NULL;
}

static void run_coroutine(void) {
    void *on_stack[COUNT];
    GC_call_with_alloc_lock(set_bottom, beyond_stack);
    assert_kept(on_stack, 1);
    GC_reachable_here(on_stack);
    assert_not_kept(beyond_stack, 1);
}

/* `memory` has 2 MiB, the first half of which becomes the stack. */
static void run_coroutine_in(void **memory) {
    static ucontext_t caller, coroutine;
    struct GC_stack_base base;
    GC_INIT();
    GC_get_my_stackbottom(&base);
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = memory, .ss_size = MIB};
    coroutine.uc_link = &caller;
    beyond_stack = memory + MIB / sizeof(void *);
    makecontext(&coroutine, run_coroutine, 0);
    swapcontext(&caller, &coroutine);
    GC_call_with_alloc_lock(set_bottom, base.mem_base);
}

TEST_AS_BDWGC(a_coroutines_stack_is_a_root_up_to_the_bottom_that_was_set) {
    run_coroutine_in(mapped(2 * MIB));
}

TEST_AS_BDWGC(a_coroutines_stack_can_be_an_atomic_object) {
    run_coroutine_in(GC_malloc_atomic_uncollectable(2 * MIB));
}

static void *start_collector_and_leave(void *unused) {
    GC_INIT();
    GC_allow_register_threads();
    GC_unregister_my_thread();
    return unused;
}

static void *register_and_keep_objects(void *unused) {
    void *on_stack[COUNT * 32];
    struct GC_stack_base base;
    GC_get_stack_base(&base);
    GC_register_my_thread(&base);
    assert_kept(on_stack, 32);
    GC_reachable_here(on_stack);
    GC_unregister_my_thread();
    return unused;
}

static void run_on_stack(void *(*function)(void *), void *stack, size_t size) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, size);
    assert_int_equal(pthread_create(&thread, &attributes, function, NULL), 0);
    pthread_join(thread, NULL);
}

/* The second stack holds the address at which the first ended. */
TEST(the_thread_that_started_the_collector_can_end) {
    char *stacks = (char *)mapped(4 * MIB);
    run_on_stack(start_collector_and_leave, stacks, 2 * MIB);
    run_on_stack(register_and_keep_objects, stacks, 2 * MIB + 24 * KIB);
}

TEST_AS_BDWGC(a_forked_child_goes_on_collecting) {
    GC_set_handle_fork(1);
    GC_INIT();
    start_with_counted_argument();
    sem_wait(&has_filled);
    pid_t child = fork();
    if (child == 0) _exit(deaths_at(in_static_data, 1) != 0 || deaths_at(malloc(BYTES), 1) < MOST);
    int status = -1;
    waitpid(child, &status, 0);
    assert_int_equal(status, 0);
}
