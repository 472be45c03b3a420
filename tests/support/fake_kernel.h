/* Stands between the heap and the kernel, to make the kernel fail or behave as another machine's would. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

/* Set these before the heap's first call, or while no other thread runs. */
extern struct fake_kernel {
    _Atomic size_t calls;   /* made so far */
    _Atomic size_t refused; /* of those */
    size_t fail_from;       /* calls numbered from here... */
    size_t fail_until;      /* ...to just before here fail */
    long failing_call;      /* this system call always fails; 0 for none */
    size_t longest_mapping; /* bytes; 0 for no limit */
    bool ignores_hints;
    size_t page_size; /* 0 for the real one. A call that is not in whole pages ends the process. */
    void (*before_call)(long number);
    bool (*answer)(long number, const long *arguments, long *result); /* true if it has stood in for the kernel */
} fake_kernel;
