#include "scheme/values.h"

#include <string.h>

#include "scheme/errors.h"
#include "scheme/tables.h"
#include "scheme/threads.h"

#define AT(type, field) offsetof(struct type, field)
#define CHILDREN(...) \
    .child_offsets = (const size_t[]){__VA_ARGS__}, .child_count = sizeof((size_t[]){__VA_ARGS__}) / sizeof(size_t)
#define LAYOUT(type) .name = #type, .size = sizeof(struct type)

const struct pac_layout layouts[TYPE_COUNT] = {
    [TYPE_PAIR] = {LAYOUT(pair), CHILDREN(AT(pair, car), AT(pair, cdr))},
    [TYPE_FLONUM] = {.name = "flonum", .size = sizeof(double)},
    [TYPE_CLOSURE] = {LAYOUT(closure), CHILDREN(AT(closure, code)), .has_trailing_children = true},
    [TYPE_BOX] = {LAYOUT(box), CHILDREN(AT(box, content))},
    [TYPE_CODE] = {LAYOUT(code), CHILDREN(AT(code, name)), .has_trailing_children = true},
    [TYPE_SYMBOL] = {LAYOUT(symbol), CHILDREN(AT(symbol, name), AT(symbol, global))},
    [TYPE_STRING] = {LAYOUT(string)},
    [TYPE_VECTOR] = {LAYOUT(vector), .has_trailing_children = true},
    [TYPE_TABLE] = {LAYOUT(table), CHILDREN(AT(table, buckets))},
    [TYPE_ENTRY] = {LAYOUT(entry), CHILDREN(AT(entry, key), AT(entry, datum), AT(entry, next))},
    [TYPE_THREAD] = {LAYOUT(thread), CHILDREN(AT(thread, thunk), AT(thread, result))},
    [TYPE_CHANNEL] = {LAYOUT(channel), CHILDREN(AT(channel, first), AT(channel, last))},
    [TYPE_MUTEX] = {LAYOUT(mutex)},
    [TYPE_WORLD] = {LAYOUT(world), CHILDREN(AT(world, symbols), AT(world, newcomer))},
};

_Static_assert((int)TYPE_COUNT <= (int)HEAP_TYPE_MAX, "the heap has a place for each type");

value new_string(struct vm *vm, const char *text, size_t length) {
    if (length > UINT32_MAX) fail_for_memory();
    struct string *string = heap_new(vm, TYPE_STRING, sizeof *string, length + 1, false);
    string->type = TYPE_STRING;
    string->length = (uint32_t)length;
    if (text) memcpy(string->text, text, length);
    string->text[length] = 0;
    return (value)string;
}

value new_vector(struct vm *vm, size_t length, value fill) {
    if (length > UINT32_MAX) fail_for_memory();
    struct vector *vector = heap_new(vm, TYPE_VECTOR, sizeof *vector, length * sizeof(value), true);
    vector->type = TYPE_VECTOR;
    vector->length = (uint32_t)length;
    for (size_t index = 0; fill && index < length; index++)
        heap_store(vm, vector, &vector->items[index], fill);
    return (value)vector;
}

value new_list(struct vm *vm, const value *items, size_t count) {
    value list = NIL;
    while (count > 0)
        list = cons(vm, items[--count], list);
    return list;
}

value new_world(struct vm *vm) {
    value symbols = (value)new_table(vm, TABLE_EQUAL);
    struct world *world = heap_new(vm, TYPE_WORLD, sizeof *world, 0, true);
    world->symbols = symbols;
    return (value)world;
}

value list_to_vector(struct vm *vm, value list) {
    struct vector *vector = vector_of(new_vector(vm, expect_list(vm, "list->vector", list), FALSE));
    for (size_t index = 0; index < vector->length && is_pair(list); index++, list = cdr(vm, list))
        heap_store(vm, vector, &vector->items[index], car(vm, list));
    return (value)vector;
}

value intern(struct vm *vm, const char *name, size_t length) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    value string = new_string(vm, name, length);
    acquire(vm, &lock);
    struct table *symbols = (struct table *)heap_load(vm, &world_of(vm)->symbols);
    value found = table_get(vm, symbols, string);
    if (found == ABSENT) {
        struct symbol *symbol = heap_new(vm, TYPE_SYMBOL, sizeof *symbol, 0, true);
        *symbol = (struct symbol){.type = TYPE_SYMBOL, .name = string, .global = ABSENT};
        found = (value)symbol;
        table_put(vm, symbols, string, found);
    }
    pthread_mutex_unlock(&lock);
    return found;
}

struct symbol *symbol_named(struct vm *vm, const char *name) {
    return symbol_of(intern(vm, name, strlen(name)));
}

/* Brent's method: a cycle leads back to the pair that was noted at the last power of two. */
intptr_t list_length(struct vm *vm, value list) {
    intptr_t length = 0;
    for (value noted = NIL; is_pair(list); list = cdr(vm, list), length++) {
        if (list == noted) return -1;
        if ((length & (length - 1)) == 0) noted = list;
        heap_poll(vm);
    }
    return list == NIL ? length : -1;
}

static bool are_equal_vectors(struct vm *vm, const struct vector *one, const struct vector *other) {
    if (one->length != other->length) return false;
    for (size_t index = 0; index < one->length; index++) {
        if (!is_equal(vm, heap_load(vm, &one->items[index]), heap_load(vm, &other->items[index]))) return false;
    }
    return true;
}

bool is_equal(struct vm *vm, value one, value other) {
    check_nesting(vm);
    for (; one != other && is_pair(one) && is_pair(other); one = cdr(vm, one), other = cdr(vm, other)) {
        if (!is_equal(vm, car(vm, one), car(vm, other))) return false;
        heap_poll(vm);
    }
    if (is_eqv(one, other)) return true;
    if (has_type(one, TYPE_STRING) && has_type(other, TYPE_STRING)) {
        size_t length = string_of(one)->length;
        return length == string_of(other)->length && memcmp(string_of(one)->text, string_of(other)->text, length) == 0;
    }
    return has_type(one, TYPE_VECTOR) && has_type(other, TYPE_VECTOR) &&
           are_equal_vectors(vm, vector_of(one), vector_of(other));
}

void list_add(struct vm *vm, struct list_builder *list, value item) {
    value pair = cons(vm, item, NIL);
    list->first = list_finish(vm, list, pair);
    list->last = pair;
}

value list_finish(struct vm *vm, struct list_builder *list, value tail) {
    if (list->first == NIL) return tail;
    set_cdr(vm, list->last, tail);
    return list->first;
}
