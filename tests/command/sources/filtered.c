/* Installs the filters that its first argument lists, and does what its second names. Exits with 77 if it may not. */
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "filters.h"
#include "lose.h"

static const char *work;

static bool is(const char *name) {
    return strcmp(work, name) == 0;
}

/* Each block has a stack of its own, and the stack grows by pages. */
APART void branch(int depth) { // NOLINT(misc-no-recursion)
    volatile char area[1000] = {0};
    LOSE(malloc(1 + area[0]));
    if (depth == 0) return;
    branch(depth - 1);
    branch(depth - 1);
}

static int run_child(void) {
    int status = 0;
    if (fork() == 0) _exit(0);
    wait(&status);
    return status != 0;
}

int main(int count, char **words) {
    work = words[count - 1];
    int ends[2];
    int parent = getppid();
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    setrlimit(RLIMIT_CPU, &(struct rlimit){5, 5});
    if (pipe(ends) != 0 || close(ends[0]) != 0 || answer_each(words[1]) != 0) return 77;
    if (is("pipe")) return (int)write(ends[1], "", 1);
    if (is("crash")) *(volatile char *)passing = 0; // NOLINT(clang-analyzer-core.NullDereference)
    if (is("default")) return signal(SIGTERM, SIG_DFL) != SIG_DFL;
    if (is("fork")) return run_child();
    if (is("daemon")) return daemon(1, 1);
    if (is("parent")) return getppid() != parent;
    if (is("exec")) return execl(words[0], words[0], "", "stacks", NULL);
    if (is("stacks")) branch(12);
    return 0;
}
