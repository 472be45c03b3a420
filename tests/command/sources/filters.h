/* Installs seccomp filters through libc. */
#pragma once

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_for_all_threads;

static inline int install(struct sock_filter *rules, unsigned short count) {
    struct sock_fprog filter = {count, rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) return -1;
    return is_for_all_threads ? (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &filter)
                              : prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
}

static inline int answer(unsigned number, unsigned action) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    return install(rules, sizeof rules / sizeof *rules);
}

static inline int forbid(unsigned number) {
    return answer(number, SECCOMP_RET_KILL_PROCESS);
}

/* A filter for each of the numbers, which have a sign before them. Those after a minus fail, and those after a plus
 * kill. */
static inline int answer_each(char *list) {
    is_for_all_threads = true;
    while (*list) {
        unsigned action = *list == '-' ? SECCOMP_RET_ERRNO | EPERM : SECCOMP_RET_KILL_PROCESS;
        if (answer((unsigned)strtoul(list + 1, &list, 10), action) != 0) return -1;
    }
    return 0;
}
