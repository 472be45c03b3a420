/* Works out what a seccomp filter would do to a system call, by interpreting its classic BPF. The kernel has no way to
 * ask, and trying the call may be the end of the process. */
#pragma once

#include "os/syscall.h"

struct sock_filter;

/* From best to worst. To punish is to kill, to raise a signal, or to hand the call to a supervisor. */
enum filter_verdict { CALL_IS_MADE, CALL_FAILS, CALL_IS_PUNISHED };

/* The kernel has accepted the filter, so it jumps only forward, stays in bounds and ends by returning. */
enum filter_verdict seccomp_filter_judge(const struct sock_filter *steps, const struct filtered_call *call);
