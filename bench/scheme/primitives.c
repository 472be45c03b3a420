/* Lists, vectors, strings, symbols and output. */
#include "scheme/primitives.h"

#include <limits.h>
#include <string.h>

#include "scheme/errors.h"
#include "scheme/printer.h"

PRIMITIVE(make_list) {
    return new_list(vm, arguments, count);
}

PRIMITIVE(length) {
    return fixnum((intptr_t)expect_list(vm, "length", arguments[0]));
}

PRIMITIVE(is_list) {
    return boolean(list_length(vm, arguments[0]) >= 0);
}

PRIMITIVE(reverse) {
    value reversed = NIL;
    for (value list = arguments[0]; list != NIL; list = cdr(vm, list))
        reversed = cons(vm, car(vm, expect_pair(vm, "reverse", list)), reversed);
    return reversed;
}

PRIMITIVE(append) {
    if (count == 0) return NIL;
    struct list_builder joined = EMPTY_BUILDER;
    for (size_t index = 0; index < count - 1; index++) {
        for (value list = arguments[index]; list != NIL; list = cdr(vm, list))
            list_add(vm, &joined, car(vm, expect_pair(vm, "append", list)));
    }
    return list_finish(vm, &joined, arguments[count - 1]);
}

PRIMITIVE(memv) {
    for (value list = arguments[1]; list != NIL; list = cdr(vm, list)) {
        if (is_eqv(arguments[0], car(vm, expect_pair(vm, "memv", list)))) return list;
        heap_poll(vm);
    }
    return FALSE;
}

PRIMITIVE(assv) {
    for (value list = arguments[1]; list != NIL; list = cdr(vm, list)) {
        value binding = expect_pair(vm, "assv", car(vm, expect_pair(vm, "assv", list)));
        if (is_eqv(arguments[0], car(vm, binding))) return binding;
        heap_poll(vm);
    }
    return FALSE;
}

PRIMITIVE(are_equal) {
    return boolean(is_equal(vm, arguments[0], arguments[1]));
}

PRIMITIVE(make_vector) {
    return new_vector(vm, expect_index(vm, "make-vector", arguments[0], UINT32_MAX), count > 1 ? arguments[1] : FALSE);
}

PRIMITIVE(vector_of_arguments) {
    struct vector *vector = vector_of(new_vector(vm, count, 0));
    for (size_t index = 0; index < count; index++)
        heap_store(vm, vector, &vector->items[index], arguments[index]);
    return (value)vector;
}

PRIMITIVE(vector_length) {
    const struct vector *vector = expect(vm, "vector-length", TYPE_VECTOR, arguments[0]);
    return fixnum(vector->length);
}

PRIMITIVE(vector_from_list) {
    return list_to_vector(vm, arguments[0]);
}

PRIMITIVE(vector_to_list) {
    const struct vector *vector = expect(vm, "vector->list", TYPE_VECTOR, arguments[0]);
    value list = NIL;
    for (size_t index = vector->length; index > 0; index--)
        list = cons(vm, heap_load(vm, &vector->items[index - 1]), list);
    return list;
}

PRIMITIVE(string_length) {
    const struct string *string = expect(vm, "string-length", TYPE_STRING, arguments[0]);
    return fixnum(string->length);
}

PRIMITIVE(string_ref) {
    const struct string *string = expect(vm, "string-ref", TYPE_STRING, arguments[0]);
    return character((unsigned char)string->text[expect_index(vm, "string-ref", arguments[1], string->length)]);
}

PRIMITIVE(substring) {
    const struct string *string = expect(vm, "substring", TYPE_STRING, arguments[0]);
    size_t end = expect_index(vm, "substring", arguments[2], (size_t)string->length + 1);
    size_t start = expect_index(vm, "substring", arguments[1], end + 1);
    return new_string(vm, string->text + start, end - start);
}

PRIMITIVE(string_append) {
    size_t total = 0;
    for (size_t index = 0; index < count; index++)
        total += ((struct string *)expect(vm, "string-append", TYPE_STRING, arguments[index]))->length;
    value joined = new_string(vm, NULL, total);
    char *end = string_of(joined)->text;
    for (size_t index = 0; index < count; index++)
        end = mempcpy(end, string_of(arguments[index])->text, string_of(arguments[index])->length);
    return joined;
}

static int order_strings(struct vm *vm, const char *who, const value *arguments) {
    const struct string *one = expect(vm, who, TYPE_STRING, arguments[0]);
    const struct string *other = expect(vm, who, TYPE_STRING, arguments[1]);
    int order = memcmp(one->text, other->text, one->length < other->length ? one->length : other->length);
    return order ? order : (one->length > other->length) - (one->length < other->length);
}

PRIMITIVE(are_same_strings) {
    return boolean(order_strings(vm, "string=?", arguments) == 0);
}

PRIMITIVE(are_rising_strings) {
    return boolean(order_strings(vm, "string<?", arguments) < 0);
}

PRIMITIVE(string_to_symbol) {
    const struct string *string = expect(vm, "string->symbol", TYPE_STRING, arguments[0]);
    return intern(vm, string->text, string->length);
}

PRIMITIVE(symbol_to_string) {
    const struct symbol *symbol = expect(vm, "symbol->string", TYPE_SYMBOL, arguments[0]);
    return heap_load(vm, &symbol->name);
}

PRIMITIVE(character_to_integer) {
    if (!has_tag(arguments[0], TAG_CHARACTER)) fail_for_type(vm, "char->integer", "character", arguments[0]);
    return fixnum(character_of(arguments[0]));
}

PRIMITIVE(integer_to_character) {
    return character((unsigned char)expect_index(vm, "integer->char", arguments[0], UCHAR_MAX + 1));
}

PRIMITIVE(is_string) {
    return boolean(has_type(arguments[0], TYPE_STRING));
}

PRIMITIVE(is_vector) {
    return boolean(has_type(arguments[0], TYPE_VECTOR));
}

PRIMITIVE(is_callable) {
    return boolean(is_procedure(arguments[0]));
}

PRIMITIVE(display) {
    print_to_output(vm, arguments[0], PRINT_FOR_PEOPLE);
    return UNSPECIFIED;
}

PRIMITIVE(write_datum) {
    print_to_output(vm, arguments[0], PRINT_FOR_READER);
    return UNSPECIFIED;
}

PRIMITIVE(raise_error) {
    fail_with_irritants(vm, arguments[0], arguments + 1, count - 1);
}

PRIMITIVE(collect_garbage) {
    heap_collect(vm);
    return UNSPECIFIED;
}

const struct primitive data_primitives[] = {
    {"list", make_list, 0, ANY_NUMBER},
    {"length", length, 1, 1},
    {"list?", is_list, 1, 1},
    {"reverse", reverse, 1, 1},
    {"append", append, 0, ANY_NUMBER},
    {"memq", memv, 2, 2},
    {"memv", memv, 2, 2},
    {"assq", assv, 2, 2},
    {"assv", assv, 2, 2},
    {"equal?", are_equal, 2, 2},
    {"make-vector", make_vector, 1, 2},
    {"vector", vector_of_arguments, 0, ANY_NUMBER},
    {"vector-length", vector_length, 1, 1},
    {"list->vector", vector_from_list, 1, 1},
    {"vector->list", vector_to_list, 1, 1},
    {"string-length", string_length, 1, 1},
    {"string-ref", string_ref, 2, 2},
    {"substring", substring, 3, 3},
    {"string-append", string_append, 0, ANY_NUMBER},
    {"string=?", are_same_strings, 2, 2},
    {"string<?", are_rising_strings, 2, 2},
    {"string->symbol", string_to_symbol, 1, 1},
    {"symbol->string", symbol_to_string, 1, 1},
    {"char->integer", character_to_integer, 1, 1},
    {"integer->char", integer_to_character, 1, 1},
    {"string?", is_string, 1, 1},
    {"vector?", is_vector, 1, 1},
    {"procedure?", is_callable, 1, 1},
    {"display", display, 1, 1},
    {"write", write_datum, 1, 1},
    {"error", raise_error, 1, ANY_NUMBER},
    {"collect-garbage", collect_garbage, 0, 0},
    {0},
};
