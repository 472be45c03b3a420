/* Reaches a libc's allocator in the way that its argument names, and trades blocks with it. */
#include <dlfcn.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "workout.h"

static void *allocate_from(void *handle) {
    return ((void *(*)(size_t))(uintptr_t)dlsym(handle, "malloc"))(100);
}

static void trade_with(void *libc) {
    CHECK(libc);
    free(allocate_from(libc));
    ((void (*)(void *))(uintptr_t)dlsym(libc, "free"))(strdup("ours"));
}

static void refuse_to_make_pages_writable(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_mprotect, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JSET, PROT_WRITE, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){sizeof rules / sizeof *rules, rules}) == 0);
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    if (strcmp(argv[1], "handle") == 0) trade_with(dlopen("libc.so.6", RTLD_NOW));
    if (strcmp(argv[1], "namespace") == 0) trade_with(dlmopen(LM_ID_NEWLM, "libc.so.6", RTLD_NOW));
    if (strcmp(argv[1], "older") == 0) {
        void *(*glibcs)(size_t) = (void *(*)(size_t))(uintptr_t)dlvsym(RTLD_DEFAULT, "malloc", "GLIBC_2.2.5");
        CHECK(glibcs && glibcs != malloc);
        void *from_glibc = glibcs(100);
        trade_with(dlopen("libm.so.6", RTLD_NOW | RTLD_DEEPBIND));
        CHECK(malloc_usable_size(from_glibc) >= 100);
        free(realloc(from_glibc, 200));
    }
    if (strcmp(argv[1], "refused") == 0) {
        refuse_to_make_pages_writable();
        free(allocate_from(dlopen("libm.so.6", RTLD_NOW | RTLD_DEEPBIND)));
    }
    return 0;
}
