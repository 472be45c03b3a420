#include "gc/obstacles.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "gc/witness.h"

void answer_with(long call, uint32_t verdict) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, verdict),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(rules), rules}), 0);
}

void deny(long call) {
    answer_with(call, SECCOMP_RET_ERRNO | EPERM);
}

void block_signals_past_libc(uintptr_t unused) {
    (void)unused;
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &(uint64_t){~UINT64_C(0)}, NULL, 8);
}

int register_for_faults(void *start, size_t size) {
    int faults = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    struct uffdio_register range = {{(uintptr_t)start, size}, .mode = UFFDIO_REGISTER_MODE_MISSING};
    if (faults < 0 || ioctl(faults, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) != 0) skip();
    assert_int_equal(ioctl(faults, UFFDIO_REGISTER, &range), 0);
    return faults;
}

void mount_private_tmpfs(void) {
    if (unshare(CLONE_NEWNS) != 0 || mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("none", "/mnt", "tmpfs", 0, NULL) != 0)
        skip();
}

void assert_child_says(void (*action)(void *), const char *expected) {
    char errors[512];
    int status = run_in_child(action, NULL, errors, sizeof errors);
    assert_string_equal(errors, expected);
    assert_int_equal(status, 0);
}
