/* Hides a ptrace stop from the system call that it breaks.
 *
 * The kernel restarts most calls exactly. Others it ends with EINTR or a short count, or restarts with their timeouts
 * anew, so that frequent stops would keep them from ever ending. Such a thread is parked: it makes its call again from
 * a detour, behind which is a gate that is shut during a stop. Its registers cannot change while it is there, so later
 * stops use the ones that they remember, and leave it asleep. So no wait is broken twice, and nothing here needs to
 * know where one keeps its timeout. Virtual machines treat a thread in native code in the same way. A transfer wakes
 * for each piece and can be broken again then, so its detour keeps a deadline. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

/* Shut it before asking which threads are parked. */
void parking_shut_gate(void);
void parking_open_gate(void);

/* If the thread is asleep in a detour, the stack pointer that park gave it; otherwise 0. The caller has seized it, so
 * that a signal would stop it before any handler. `tasks` is the open folder of the threads. */
uintptr_t parking_place_of(int tasks, int thread);

/* Who asks. The collector has the program's descriptors and may read /proc; without them, fewer calls are recognised.
 * In a crowd of threads, waits that need no hiding are parked too, as waking them all is most of a stop's cost. */
enum parker { TRACER, COLLECTOR, COLLECTOR_OF_CROWD };

/* Changes a stopped thread's registers, if its call needs that. Returns whether it is now parked, as it may have been
 * already; if not, they are unchanged. */
bool park(int thread, struct user_regs_struct *registers, enum parker parker);
