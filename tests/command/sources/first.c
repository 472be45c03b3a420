/* Forks a child that sends itself SIGTERM and then exits with 5, and exits as a shell would with the child's status.
 * With an argument, the child is the first process of a new PID namespace. */
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int count, char **words) {
    (void)words;
    int status = 0;
    if (count > 1 && unshare(CLONE_NEWPID) != 0) return 77;
    if (fork() == 0) {
        raise(SIGTERM);
        exit(5);
    }
    wait(&status);
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}
