/* Declares cmocka cases. The runner starts a fresh process for each case and setting, as every one needs its own heap.
 */
#pragma once

#include <features.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef WITHOUT_CMOCKA
#include "support/without_cmocka.h"
#else
#include <cmocka.h>
#endif

struct test_case {
    const char *name;
    void (*run)(void);
    const char *settings[5];
};

/* For tests of a fault that ends the process: runs `action` in a child, and returns its wait status. Up to `size`
 * bytes of its standard error go to `errors`. */
int run_in_child(void (*action)(void *context), void *context, char *errors, size_t size);

#ifdef __cplusplus
}
#endif

/* A setting is a value for PACMALLOC_CONF, or "glibc" to run without pacmalloc and so prove the test's own claim. */
#define TEST_WITH(name, ...)                                                                                       \
    static void name(void);                                                                                        \
    static const struct test_case name##_case = {#name, name, {__VA_ARGS__}};                                      \
    __attribute__((used, section("test_cases"))) static const struct test_case *const name##_entry = &name##_case; \
    static void name(void)

#define TEST(name) TEST_WITH(name, "")
#define TEST_IN_BOTH_MODES(name) TEST_WITH(name, "", "checks=full")
#define TEST_AS_GLIBC(name) TEST_WITH(name, "", "checks=full", "glibc")

#ifdef __GLIBC__
#define ON_GLIBC true
#else
#define ON_GLIBC false
#endif

#define assert_at_most(value, most) assert_in_range(value, 0, most)
#define assert_at_least(value, least) assert_in_range(value, least, UINT64_MAX)
