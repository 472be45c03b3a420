/* Works out what a seccomp filter would do to a system call, by interpreting its classic BPF. The kernel has no way to
 * ask, and trying the call may be the end of the process. */
#pragma once

#include <stdbool.h>

struct sock_fprog;

struct filtered_call {
    int number;
    long arguments[6];
};

/* Whether the call would neither be made nor simply fail. The kernel has accepted the filter, so it jumps only forward,
 * stays in bounds and ends by returning. */
bool seccomp_filter_punishes(const struct sock_fprog *filter, const struct filtered_call *call);
