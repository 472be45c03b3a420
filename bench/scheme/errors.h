/* An error in any thread ends the program, with a message and a status of 1. */
#pragma once

#include "scheme/values.h"

/* Bytes of C stack that a walk over nested data may use: a quarter of what a thread usually has. */
#define NESTING_BYTES (2 << 20)

_Noreturn __attribute__((format(printf, 1, 2))) void fail(const char *format, ...);

/* The culprit is written after the message. */
_Noreturn __attribute__((format(printf, 3, 4))) void fail_over(struct vm *vm, value culprit, const char *format, ...);

_Noreturn void fail_with_irritants(struct vm *vm, value message, const value *irritants, size_t count);
_Noreturn void fail_for_type(struct vm *vm, const char *who, const char *wanted, value given);

static inline void check_nesting(struct vm *vm) {
    if (vm->c_stack_start - (const char *)__builtin_frame_address(0) > NESTING_BYTES)
        fail("a list or an expression is nested too deeply");
}

static inline void *expect(struct vm *vm, const char *who, enum type type, value given) {
    if (UNLIKELY(!has_type(given, type))) fail_for_type(vm, who, layouts[type].name, given);
    return (void *)given;
}

ALWAYS_INLINE value expect_pair(struct vm *vm, const char *who, value given) {
    if (UNLIKELY(!is_pair(given))) fail_for_type(vm, who, "pair", given);
    return given;
}

static inline intptr_t expect_fixnum(struct vm *vm, const char *who, value given) {
    if (UNLIKELY(!is_fixnum(given))) fail_for_type(vm, who, "fixnum", given);
    return fixnum_of(given);
}

static inline size_t expect_index(struct vm *vm, const char *who, value given, size_t bound) {
    size_t index = (size_t)expect_fixnum(vm, who, given);
    if (UNLIKELY(index >= bound)) fail_over(vm, given, "%s: out of range:", who);
    return index;
}

/* Returns its length. */
static inline size_t expect_list(struct vm *vm, const char *who, value given) {
    intptr_t length = list_length(vm, given);
    if (length < 0) fail_for_type(vm, who, "list", given);
    return (size_t)length;
}
