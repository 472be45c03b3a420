/* Lets google-benchmark run microbenchmarks that are written in C. */
#pragma once

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

struct microbenchmark {
    const char *name;
    void (*run)(size_t size); /* does BATCH operations */
    size_t size;
};

enum { BATCH = 1000 };

/* Ends with a null name. */
extern const struct microbenchmark microbenchmarks[];

#ifdef __cplusplus
}
#endif
