/* Tells the recorder that the process is about to end, whichever way it goes: by exit, quick_exit, _exit, daemon, the
 * system call itself, or a signal that it does not handle.
 *
 * A handler stands in for each fatal signal's default action, and is shown to the program as that. A handler
 * that the kernel resets as it runs it is wrapped, so that the stand-in comes back in place of the default. There is
 * no stand-in where it could not end the process as the default does. */
#pragma once

#include "base/range.h"

struct ending {
    const char *way; /* as the dump names it */
    int signal;      /* or 0 */

    /* Where the program was, if it has not simply called: its stack is live from this address up, or else that is 0. */
    uintptr_t live_stack;
    struct range registers[2];
};

/* It has to be safe in a signal handler. There it may return false, to be called again a moment later. */
typedef bool ending_watcher(const struct ending *ending);

/* Call once, with one thread. */
void os_watch_endings(ending_watcher *watcher);

/* Around a call that enters a sandbox, after which it may be too late to take a stand-in away. They keep errno. */
void os_suspend_stand_ins(void);
void os_resume_stand_ins(void);

/* The program is about to make the system call, by libc's `syscall`. */
void os_note_raw_exit_of_process(void);
