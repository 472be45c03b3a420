/* Actions that run in a child process. */
#pragma once

#include <string.h>
#include <sys/wait.h>

#include "gc/witness.h"

/* It must end with a signal, and a message from pacmalloc that holds `words`. */
static inline void assert_fatal(void (*action)(void *unused), const char *words) {
    char errors[1000];
    int status = run_in_child(action, NULL, errors, sizeof errors);
    if (!strstr(errors, "pacmalloc: ") || !strstr(errors, words))
        fail_msg("expected \"%s\", got \"%s\"", words, errors);
    assert_true(WIFSIGNALED(status));
}

static inline void assert_child_succeeds(void (*action)(void *unused)) {
    static char errors[1000]; /* on the stack, it would hold stale references */
    wipe_stack();
    int status = run_in_child(action, NULL, errors, sizeof errors);
    assert_string_equal(errors, "");
    assert_int_equal(status, 0);
}
