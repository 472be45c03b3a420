/* The part of cmocka that the tests use, for the platforms where Debian has no build of it to link. */
#pragma once

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define fail_msg(...)                                   \
    do {                                                \
        fprintf(stderr, "%s:%d: ", __FILE__, __LINE__); \
        fprintf(stderr, __VA_ARGS__);                   \
        fputc('\n', stderr);                            \
        abort();                                        \
    } while (0)

static inline void require_range(uintmax_t value, uintmax_t least, uintmax_t most, const char *file, int line) {
    if (value >= least && value <= most) return;
    fprintf(stderr, "%s:%d: %ju is not from %ju to %ju\n", file, line, value, least, most);
    abort();
}

static inline void require_equal(uintmax_t value, uintmax_t expected, const char *file, int line) {
    require_range(value, expected, expected, file, line);
}

#define assert_in_range(value, least, most) require_range((uintmax_t)(value), least, most, __FILE__, __LINE__)
#define assert_int_equal(a, b) require_equal((uintmax_t)(a), (uintmax_t)(b), __FILE__, __LINE__)
#define assert_true(value) assert_int_equal(!!(value), 1)
#define assert_false(value) assert_int_equal(value, 0)
#define assert_int_not_equal(a, b) assert_true((uintmax_t)(a) != (uintmax_t)(b))
#define assert_string_equal(a, b) assert_false(strcmp(a, b))
#define assert_memory_equal(a, b, size) assert_false(memcmp(a, b, size))
#define assert_non_null assert_true
#define assert_null assert_false
#define assert_ptr_equal assert_int_equal
#define assert_ptr_not_equal assert_int_not_equal

#define skip() (fputs("[  SKIPPED ]\n", stderr), exit(0))
