/* Keeps the recorder within the seccomp filters that the program installs, where any system call that the program would
 * not have made may kill it.
 *
 * Each filter is copied and interpreted. While a thread heeds the sandbox, a call of its own that a filter would punish
 * is not made, and fails as if the filter had denied it. Calls that cannot be caught so, because libc or another thread
 * makes them or because they are no good one by one, are listed by their use and judged beforehand. A filter from
 * before `exec` cannot be read, and is not known. */
#pragma once

#include <stdbool.h>

#include "os/hooks.h"

/* Whether this system call, given by its number and first arguments, asks for a sandbox. */
bool os_call_confines(long number, long first, long second, long third);

/* Makes such a call by libc's `syscall`, and notes the filter. */
long os_enter_sandbox(syscall_function *libc_syscall, long number, long a, long b, long c, long d, long e);

bool os_is_sandboxed(void);

/* For the calling thread and the helpers that it starts. It holds only while the recorder is at work, since the heap's
 * own calls are the program's, and a filter may be another thread's alone. Such stretches nest. */
void os_begin_heeding_sandbox(void);
void os_end_heeding_sandbox(void);

/* Whether a call has been held back since a thread last began to heed. It only serves to name a cause. */
bool os_sandbox_has_held_back(void);

/* Whether this thread heeds the sandbox, and is not to make this call. For one that cannot go by os_syscall. */
bool os_sandbox_holds_back(long number, long first_argument);

enum sandbox_use {
    USE_OF_SOCKETS,
    USE_OF_FILES,
    USE_OF_THREAD,      /* starting the listener, and ending it */
    USE_OF_PROCESSES,   /* helpers and snapshots */
    USE_OF_PTRACE,      /* with the calls that it leads the stopped threads to make */
    USE_OF_STOP_SIGNAL, /* likewise */
    USE_OF_STAND_IN,    /* taking a fatal signal, and raising it again */
    USE_OF_REMAPPING,
    USE_COUNT
};

/* Whether a filter of any thread punishes a call for that use, or denies one that it cannot do without. */
bool os_sandbox_forbids(enum sandbox_use use);
