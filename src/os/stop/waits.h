/* The kernel restarts most system calls that a ptrace stop breaks. This does the same for those that it ends instead,
 * with EINTR or a short count. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

/* For a thread stopped at `stop_time`. Returns whether it changed the registers. */
bool resume_broken_wait(struct user_regs_struct *registers, uint64_t stop_time);
