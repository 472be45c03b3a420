/* Short names for the GNU C extensions that gcc and clang share. */
#pragma once

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define COLD __attribute__((cold, noinline))
#define EXPORT __attribute__((visibility("default")))

/* The function zeroes every scratch register as it returns, where the compiler can do that. */
#if __has_attribute(zero_call_used_regs)
#define CLEARS_REGISTERS __attribute__((noinline, zero_call_used_regs("all")))
#else
#define CLEARS_REGISTERS
#endif

/* On a declaration, lets other files address the variable directly rather than through the GOT. */
#define HIDDEN __attribute__((visibility("hidden")))

/* The other TLS models call __tls_get_addr, which may allocate. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

/* For a big, zeroed table that a short command hardly touches. The link puts these after the small variables, which
 * then share a few pages. */
#define SPARSE __attribute__((section(".bss.sparse")))

#define CACHE_LINE 64
#define CACHE_ALIGNED __attribute__((aligned(CACHE_LINE)))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* For consistency checkers, which return null or the rule that is broken. */
#define REQUIRE(condition, rule)       \
    do {                               \
        if (!(condition)) return rule; \
    } while (0)
