/* One thread in the hands of the tracer. */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

#include "os/clock.h"

enum tracee_state {
    RUNNING, /* it has been asked to stop, or sent on an errand */
    STOPPED,
    PARKED, /* seized but left asleep: it stops only for a signal */
    GONE,
};

struct tracee {
    int id;
    enum tracee_state state;
    bool owes_illegal; /* a SIGILL of its own is blocked and pending, and an errand will use that up */
    bool is_diverted;  /* `registers` are to be written before it goes on */
    bool has_woken;    /* it was parked, and has stopped since; `held_signal` is then 0 or what it is to get */
    int held_signal;
    struct user_regs_struct registers;
    uintptr_t stack_pointer;
    uintptr_t thread_pointer;
    uintptr_t signal_stack;
    size_t first_byte; /* of its registers, in the world's */
    size_t byte_count;
};

/* Before any wait. */
void tracee_prepare_tracer(void);

bool tracee_ask(long request, const struct tracee *tracee, long address, long data);

/* Lets a stopped thread go on, by PTRACE_CONT or PTRACE_SINGLESTEP, with a signal or 0. */
void tracee_run(struct tracee *tracee, long request, int signal);

/* For tracee_await: the stop that PTRACE_INTERRUPT leads to. */
#define INTERRUPTION 0

/* Waits until a running thread has gone, or has stopped for that signal. Any other signal is delivered as it would have
 * been. False if it is still running once patience has run out; that is renewed by each stop. */
bool tracee_await(struct tracee *tracee, int signal, struct patience *patience);

/* False if no thread has stopped or gone since it was last waited for. */
bool tracees_have_news(void);

/* Whether it is stopped, or was parked and has woken. Leaves `state` alone, which the collector may be reading. */
bool tracee_is_held(struct tracee *tracee);

/* A bit for each signal that waits for this thread alone, from signal 1. It is stopped. */
uint64_t tracee_pending_signals(const struct tracee *tracee);
