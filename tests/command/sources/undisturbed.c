/* Does what its argument names, none of which the recorder may disturb. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "lose.h"

/* No descriptor is free meanwhile, so the RSS is known only if reading it takes none. */
static void *allocate_with_no_descriptor(void *unused) {
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){16, 16});
    while (dup(0) >= 0)
        continue;
    for (int round = 0; round < 3; round++) {
        usleep(20000);
        passing = malloc(1 << 20);
        free(passing);
    }
    for (int descriptor = 3; descriptor < 16; descriptor++)
        close(descriptor);
    return unused;
}

static void fill_standard_error(void) {
    fcntl(2, F_SETFL, O_NONBLOCK);
    while (write(2, "x", 1) == 1)
        continue;
    fcntl(2, F_SETFL, 0);
}

static void outlive_parent(void) {
    int parent = getpid();
    printf("%d\n", getppid());
    fflush(stdout);
    if (fork() != 0) return;
    while (getppid() == parent)
        usleep(1000);
    printf("%d\n", getppid());
}

/* The listener is the only thread that the kernel can give it to. */
static int receive_blocked_signal(void) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGSTKFLT);
    sigprocmask(SIG_BLOCK, &set, NULL);
    kill(getpid(), SIGSTKFLT);
    usleep(50000);
    return sigtimedwait(&set, NULL, &(struct timespec){20, 0}) != SIGSTKFLT;
}

int main(int count, char **words) {
    const char *way = words[count - 1];
    if (strcmp(way, "descriptors") == 0) {
        pthread_t thread;
        pthread_create(&thread, NULL, allocate_with_no_descriptor, NULL);
        pthread_join(thread, NULL);
    }
    if (strcmp(way, "full") == 0) {
        fill_standard_error();
        raise(SIGTERM);
    }
    if (strcmp(way, "reuse") == 0) return close(2) != 0 || open("data", O_WRONLY | O_CREAT, 0600) != 2;
    if (strcmp(way, "limit") == 0) return setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0});
    if (strcmp(way, "blocked") == 0) return receive_blocked_signal();
    if (strcmp(way, "orphan") == 0) outlive_parent();
    if (strcmp(way, "chroot") == 0) return chroot(".") == 0 ? 0 : 77;
    return 0;
}
