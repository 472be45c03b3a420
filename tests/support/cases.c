/* The main function of every cmocka program: with no argument it lists the cases, and with one it runs that case. */
#include "support/cases.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

extern const struct test_case *const __start_test_cases[];
extern const struct test_case *const __stop_test_cases[];

int run_in_child(void (*action)(void *context), void *context, char *errors, size_t size) {
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        signal(SIGSEGV, SIG_DFL); /* cmocka's handler would go on with the parent's test */
        dup2(ends[1], STDERR_FILENO);
        action(context);
        _exit(0);
    }
    close(ends[1]);
    size_t length = 0;
    for (ssize_t count; (count = read(ends[0], errors + length, size - 1 - length)) > 0;)
        length += (size_t)count;
    errors[length] = '\0';
    close(ends[0]);
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    return status;
}

#ifdef WITHOUT_CMOCKA
static int run_case(const struct test_case *test) {
    test->run();
    fputs("[  PASSED  ] 1 test\n", stderr);
    return EXIT_SUCCESS;
}
#else
static void run(void **state) {
    ((const struct test_case *)*state)->run();
}

static int run_case(const struct test_case *test) {
    const struct CMUnitTest only[] = {{.name = test->name, .test_func = run, .initial_state = (void *)test}};
    return cmocka_run_group_tests(only, NULL, NULL);
}
#endif

int main(int argc, char **argv) {
    setenv("CMOCKA_TEST_ABORT", "1", 1); /* otherwise a failure jumps to the main thread's stack, from any thread */
    for (const struct test_case *const *entry = __start_test_cases; entry < __stop_test_cases; entry++) {
        const struct test_case *test = *entry;
        if (argc > 1 && strcmp(argv[1], test->name) == 0) return run_case(test);
        for (const char *const *setting = test->settings; argc == 1 && *setting; setting++)
            printf("%s\t%s\n", test->name, *setting);
    }
    return argc == 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
