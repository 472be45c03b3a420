/* A stop finds each thread's signal stack, and leaves it as it was. */
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/bystanders.h"
#include "gc/errands.h"
#include "gc/obstacles.h"
#include "gc/witness.h"

#define SIGNAL_STACK_SIZE 100000

static void enter_sandbox(uintptr_t hidden) {
    assert_int_equal(sigaltstack(&(stack_t){REVEALED(hidden), 0, SIGNAL_STACK_SIZE}, NULL), 0);
    const long calls[] = {SYS_sigaltstack, SYS_gettid, SYS_getpid};
    for (size_t index = 0; index < COUNT_OF(calls); index++)
        answer_with(calls[index], SECCOMP_RET_KILL_PROCESS);
}

TEST_WITH_EACH_STOP(a_thread_may_have_a_filter_that_kills_and_its_signal_stack_is_still_found) {
    struct witness witness = witness_make(SIGNAL_STACK_SIZE);
    on_other_thread(enter_sandbox, witness.hidden);
    collect_cleanly();
    collect_cleanly();
    assert_true(witness_is_alive(witness));
}

static char common_stack[SIGNAL_STACK_SIZE];

static void use_common_stack(void) {
    sigaltstack(&(stack_t){common_stack, 0, sizeof common_stack}, NULL);
}

TEST_WITH_EACH_STOP(threads_may_share_a_signal_stack) {
    collect_during(use_common_stack);
    assert_true(is_filled_with(common_stack, sizeof common_stack, 0));
}

static void arm_own_stack(uintptr_t flags) {
    assert_int_equal(syscall(SYS_sigaltstack, &(stack_t){common_stack, (int)flags, sizeof common_stack}, NULL), 0);
}

static void check_own_stack(uintptr_t flags) {
    stack_t stack;
    sigaltstack(NULL, &stack);
    assert_true(stack.ss_sp == common_stack && stack.ss_flags == (int)flags);
}

TEST_WITH_EACH_STOP(a_signal_stack_that_disarms_itself_stays_armed) {
    const uintptr_t disarms_itself = bit(31);
    on_other_thread(arm_own_stack, disarms_itself);
    collect_cleanly();
    on_other_thread(check_own_stack, disarms_itself);
}

static void do_nothing(int signal) {
    (void)signal;
}

/* As in Go, whose other stacks have no room for a frame. */
TEST_WITH_EACH_STOP(the_signal_stack_is_used_where_the_program_preempts_threads_on_it) {
    sigaction(SIGURG, &(struct sigaction){.sa_handler = do_nothing, .sa_flags = SA_ONSTACK}, NULL);
    on_other_thread(arm_own_stack, 0);
    collect_cleanly();
    assert_false(is_filled_with(common_stack, sizeof common_stack, 0));
}
