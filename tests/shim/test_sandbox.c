#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/blocks.h"

#define LOAD_FIELD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define ALLOW_IF(value) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

static void install(struct sock_filter *filter, size_t length) {
    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, filter}), 0);
}

static void use_every_path(void) {
    for (size_t index = 1; index < SAMPLE_COUNT; index++) {
        void *pile = pile_make(40 * MIB, sample_sizes[index]);
        pile_thin(pile, 50);
        malloc_trim(0);
        pile_free(pile);
    }
    free(realloc(calloc(1, 50 * MIB), 200 * MIB));
    assert_at_least(mallinfo2().arena, 1);
}

/* Anything else kills the process: clone, open and the clocks among them. */
static void work_with_memory_calls_alone(void *unused) {
    (void)unused;
    struct sock_filter filter[] = {
        LOAD_FIELD(nr),           ALLOW_IF(SYS_brk),
        ALLOW_IF(SYS_mmap),       ALLOW_IF(SYS_munmap),
        ALLOW_IF(SYS_mremap),     ALLOW_IF(SYS_mprotect),
        ALLOW_IF(SYS_madvise),    ALLOW_IF(SYS_futex),
        ALLOW_IF(SYS_exit_group), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    install(filter, sizeof filter / sizeof filter[0]);
    use_every_path();
}

static void work_with_other_advice_answered_by(uint32_t answer) {
    struct sock_filter filter[] = {
        LOAD_FIELD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        LOAD_FIELD(args[2]),
        ALLOW_IF(MADV_DONTNEED),
        BPF_STMT(BPF_RET | BPF_K, answer),
    };
    install(filter, sizeof filter / sizeof filter[0]);
    use_every_path();
}

static void work_with_other_advice_refused(void *unused) {
    (void)unused;
    work_with_other_advice_answered_by(SECCOMP_RET_ERRNO | EPERM);
}

static void work_with_other_advice_fatal(void *unused) {
    (void)unused;
    work_with_other_advice_answered_by(SECCOMP_RET_KILL_PROCESS);
}

static void assert_works_silently(void (*action)(void *context)) {
    char errors[256];
    assert_int_equal(run_in_child(action, NULL, errors, sizeof errors), 0);
    assert_string_equal(errors, "");
}

TEST_AS_GLIBC(a_filter_that_allows_only_memory_calls_works) {
    assert_works_silently(work_with_memory_calls_alone);
}

TEST(a_filter_that_refuses_other_advice_works) {
    assert_works_silently(work_with_other_advice_refused);
}

TEST_WITH(a_filter_that_kills_for_other_advice_works_without_huge_pages, "huge_pages=0", "glibc") {
    assert_works_silently(work_with_other_advice_fatal);
}

/* unshare fails with EINVAL in a process that has a second thread. */
TEST_AS_GLIBC(a_new_user_namespace_with_no_proc_works) {
    use_every_path();
    assert_int_equal(thread_count(), 1);
    if (unshare(CLONE_NEWUSER) != 0) {
        assert_int_not_equal(errno, EINVAL);
        skip();
    }
    assert_int_equal(chroot("/usr/include"), 0);
    assert_int_not_equal(access("/proc/self", F_OK), 0);
    use_every_path();
}
