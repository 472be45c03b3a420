#include "scheme/numbers.h"

#include <math.h>
#include <string.h>

#include "scheme/primitives.h"
#include "scheme/printer.h"
#include "scheme/reader.h"

static double expect_number(struct vm *vm, const char *who, value given) {
    if (is_fixnum(given)) return (double)fixnum_of(given);
    if (!has_tag(given, TAG_FLONUM)) fail_for_type(vm, who, "number", given);
    return flonum_of(given);
}

value calculate_slowly(struct vm *vm, char operation, value left, value right) {
    const char who[] = {operation, 0};
    if (is_fixnum(left & right)) fail("%s: integer overflow", who);
    double one = expect_number(vm, who, left);
    double other = expect_number(vm, who, right);
    if (operation == '*') return new_flonum(vm, one * other);
    return new_flonum(vm, operation == '+' ? one + other : one - other);
}

bool compare_slowly(struct vm *vm, const char *who, unsigned orders, value left, value right) {
    double one = expect_number(vm, who, left);
    double other = expect_number(vm, who, right);
    return (orders & BELOW && one < other) || (orders & SAME && one == other) || (orders & ABOVE && one > other);
}

/* There are no fractions, so a quotient that is not whole is a flonum. */
static value divide(struct vm *vm, value left, value right) {
    if (is_fixnum(left & right) && fixnum_of(left) % expect_divisor(vm, "/", right) == 0)
        return quotient(vm, left, right);
    return new_flonum(vm, expect_number(vm, "/", left) / expect_number(vm, "/", right));
}

/* A lone argument is the right operand, as in (- 5). */
static value fold(struct vm *vm, value (*operate)(struct vm *, value, value), value identity, const value *arguments,
                  size_t count) {
    value result = count > 1 ? arguments[0] : identity;
    for (size_t index = count > 1; index < count; index++)
        result = operate(vm, result, arguments[index]);
    return result;
}

static value compare_all(struct vm *vm, const char *who, unsigned orders, const value *arguments, size_t count) {
    bool holds = true;
    for (size_t index = 1; index < count; index++)
        holds &= compare(vm, who, orders, arguments[index - 1], arguments[index]);
    return boolean(holds);
}

PRIMITIVE(add_all) {
    return fold(vm, add, fixnum(0), arguments, count);
}

PRIMITIVE(subtract_all) {
    return fold(vm, subtract, fixnum(0), arguments, count);
}

PRIMITIVE(multiply_all) {
    return fold(vm, multiply, fixnum(1), arguments, count);
}

PRIMITIVE(divide_all) {
    return fold(vm, divide, fixnum(1), arguments, count);
}

PRIMITIVE(are_same) {
    return compare_all(vm, "=", SAME, arguments, count);
}

PRIMITIVE(are_rising) {
    return compare_all(vm, "<", BELOW, arguments, count);
}

PRIMITIVE(are_falling) {
    return compare_all(vm, ">", ABOVE, arguments, count);
}

PRIMITIVE(are_never_falling) {
    return compare_all(vm, "<=", BELOW | SAME, arguments, count);
}

PRIMITIVE(are_never_rising) {
    return compare_all(vm, ">=", ABOVE | SAME, arguments, count);
}

PRIMITIVE(is_number) {
    return boolean(is_fixnum(arguments[0]) || has_tag(arguments[0], TAG_FLONUM));
}

PRIMITIVE(is_exact_integer) {
    return boolean(is_fixnum(arguments[0]));
}

PRIMITIVE(to_inexact) {
    return new_flonum(vm, expect_number(vm, "inexact", arguments[0]));
}

PRIMITIVE(to_exact) {
    if (is_fixnum(arguments[0])) return arguments[0];
    double number = expect_number(vm, "exact", arguments[0]);
    if (number != floor(number) || fabs(number) >= -(double)FIXNUM_MIN)
        fail_over(vm, arguments[0], "exact: no fixnum equals");
    return fixnum((intptr_t)number);
}

PRIMITIVE(round_down) {
    return is_fixnum(arguments[0]) ? arguments[0] : new_flonum(vm, floor(expect_number(vm, "floor", arguments[0])));
}

PRIMITIVE(square_root) {
    return new_flonum(vm, sqrt(expect_number(vm, "sqrt", arguments[0])));
}

PRIMITIVE(number_to_string) {
    expect_number(vm, "number->string", arguments[0]);
    char text[NUMBER_TEXT_SIZE];
    format_number(text, arguments[0]);
    return new_string(vm, text, strlen(text));
}

PRIMITIVE(string_to_number) {
    const struct string *string = expect(vm, "string->number", TYPE_STRING, arguments[0]);
    return parse_number(vm, string->text, string->length);
}

const struct primitive number_primitives[] = {
    {"+", add_all, 0, ANY_NUMBER},
    {"-", subtract_all, 1, ANY_NUMBER},
    {"*", multiply_all, 0, ANY_NUMBER},
    {"/", divide_all, 1, ANY_NUMBER},
    {"=", are_same, 2, ANY_NUMBER},
    {"<", are_rising, 2, ANY_NUMBER},
    {">", are_falling, 2, ANY_NUMBER},
    {"<=", are_never_falling, 2, ANY_NUMBER},
    {">=", are_never_rising, 2, ANY_NUMBER},
    {"number?", is_number, 1, 1},
    {"exact-integer?", is_exact_integer, 1, 1},
    {"inexact", to_inexact, 1, 1},
    {"exact", to_exact, 1, 1},
    {"floor", round_down, 1, 1},
    {"sqrt", square_root, 1, 1},
    {"number->string", number_to_string, 1, 1},
    {"string->number", string_to_number, 1, 1},
    {0},
};
