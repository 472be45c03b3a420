/* Makes a call that a second thread would spoil, prints its id, and waits. Exits with 77 if the kernel never allows it.
 * A word before the call's names a sandbox to enter first. */
#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <linux/capability.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "filters.h"
#include "lose.h"

#define NOBODY 65534

/* As setpriv does: only this thread has the right to change its group once it has changed its user. */
static int drop_privileges(void) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct rights[2] = {{1 << CAP_SETGID, 1 << CAP_SETGID, 0}};
    return prctl(PR_SET_KEEPCAPS, 1) || setresuid(NOBODY, NOBODY, NOBODY) || syscall(SYS_capset, &header, rights) ||
           setgroups(0, NULL) || setgid(NOBODY);
}

static int forbid_other_sockets(unsigned family) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_socket, 0, 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, 0xff),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, family, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    return install(rules, sizeof rules / sizeof *rules);
}

static int confine(char *sandbox) {
    if (*sandbox == '+' || *sandbox == '-') return answer_each(sandbox);
    if (strcmp(sandbox, "invalid") == 0) return !install(NULL, 0);
    if (strcmp(sandbox, "no-sending") == 0) return forbid(SYS_sendto);
    return forbid_other_sockets(strcmp(sandbox, "only-unix") == 0 ? AF_UNIX : AF_INET);
}

static int run_child(void) {
    int status = 0;
    if (fork() == 0) _exit(0);
    wait(&status);
    printf("child: %d\n", status);
    return 0;
}

static int go_on_in_child(void) {
    int status = 0;
    if (fork() == 0) return 0;
    wait(&status);
    exit(status != 0);
}

static int forbid_opening(void) {
    if (forbid(SYS_openat) != 0) return -1;
    for (int round = 0; round < 3; round++) {
        usleep(20000);
        free(malloc(1 << 20));
    }
    _exit(0);
}

int main(int count, char **words) {
    const char *way = words[count - 1];
    if (count > 2 && confine(words[1]) != 0) return 77;
    int result = strcmp(way, "drop") == 0      ? drop_privileges()
                 : strcmp(way, "unshare") == 0 ? unshare(CLONE_NEWUSER)
                 : strcmp(way, "syscall") == 0 ? (int)syscall(SYS_unshare, CLONE_NEWUSER)
                 : strcmp(way, "stay") == 0    ? 0
                 : strcmp(way, "child") == 0   ? go_on_in_child()
                 : strcmp(way, "fork") == 0    ? run_child()
                                               : forbid_opening();
    if (result != 0) return errno == EINVAL ? 1 : 77;
    LOSE(malloc(100));
    wipe_stack();
    printf("%d\n", getpid());
    fflush(stdout);
    poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, INT_MAX); /* a tracer makes this go on by restart_syscall */
    getchar();
    return 0;
}
