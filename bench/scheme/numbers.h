/* Arithmetic: fixnums inline, and the rest out of line. There are no bignums, so an overflow is an error. */
#pragma once

#include "scheme/errors.h"

enum order { BELOW = 1, SAME = 2, ABOVE = 4 };

/* `operation` is '+', '-' or '*'. */
value calculate_slowly(struct vm *vm, char operation, value left, value right);
bool compare_slowly(struct vm *vm, const char *who, unsigned orders, value left, value right);

ALWAYS_INLINE value add(struct vm *vm, value left, value right) {
    intptr_t sum;
    if (LIKELY(is_fixnum(left & right) && !__builtin_add_overflow((intptr_t)left, (intptr_t)right - 1, &sum)))
        return (value)sum;
    return calculate_slowly(vm, '+', left, right);
}

ALWAYS_INLINE value subtract(struct vm *vm, value left, value right) {
    intptr_t rest;
    if (LIKELY(is_fixnum(left & right) && !__builtin_sub_overflow((intptr_t)left, (intptr_t)right - 1, &rest)))
        return (value)rest;
    return calculate_slowly(vm, '-', left, right);
}

ALWAYS_INLINE value multiply(struct vm *vm, value left, value right) {
    intptr_t product;
    if (LIKELY(is_fixnum(left & right) && !__builtin_mul_overflow(fixnum_of(left), (intptr_t)right - 1, &product)))
        return (value)product + 1;
    return calculate_slowly(vm, '*', left, right);
}

ALWAYS_INLINE intptr_t expect_divisor(struct vm *vm, const char *who, value given) {
    if (UNLIKELY(given == fixnum(0))) fail("%s: division by zero", who);
    return expect_fixnum(vm, who, given);
}

ALWAYS_INLINE value quotient(struct vm *vm, value left, value right) {
    intptr_t result = expect_fixnum(vm, "quotient", left) / expect_divisor(vm, "quotient", right);
    if (UNLIKELY(result > FIXNUM_MAX)) fail("quotient: integer overflow");
    return fixnum(result);
}

ALWAYS_INLINE value remainder_of(struct vm *vm, value left, value right) {
    return fixnum(expect_fixnum(vm, "remainder", left) % expect_divisor(vm, "remainder", right));
}

ALWAYS_INLINE value modulo(struct vm *vm, value left, value right) {
    intptr_t divisor = expect_divisor(vm, "modulo", right);
    intptr_t rest = expect_fixnum(vm, "modulo", left) % divisor;
    return fixnum(rest != 0 && (rest ^ divisor) < 0 ? rest + divisor : rest);
}

/* Whether `left` stands to `right` in one of the `orders`. */
ALWAYS_INLINE bool compare(struct vm *vm, const char *who, unsigned orders, value left, value right) {
    if (UNLIKELY(!is_fixnum(left & right))) return compare_slowly(vm, who, orders, left, right);
    return (orders & BELOW && (intptr_t)left < (intptr_t)right) || (orders & SAME && left == right) ||
           (orders & ABOVE && (intptr_t)left > (intptr_t)right);
}
