#include "scheme/vm.h"

#include <string.h>

#include "scheme/bytecode.h"
#include "scheme/errors.h"
#include "scheme/numbers.h"

/* Words. A stack starts small, as the conservative collectors scan all of it. The most is 128 MiB. */
#define FIRST_STACK_WORDS ((size_t)1 << 10)
#define STACK_WORDS_MAX ((size_t)1 << 24)

/* How to return to a caller. */
struct frame {
    const uint32_t *next;
    size_t distance; /* in words, from its slots to the callee's */
};

/* What every call must leave free: a frame, and a word for an empty rest list. */
#define SPARE_WORDS (sizeof(struct frame) / sizeof(value) + 1)

void vm_start(struct vm *vm) {
    value *stack = heap_new_stack(FIRST_STACK_WORDS);
    if (!stack) fail_for_memory();
    value *end = stack + FIRST_STACK_WORDS;
    *vm = (struct vm){NULL, stack, stack, (struct frame *)end, end, (const char *)vm};
    heap_attach(vm);
}

void vm_end(struct vm *vm) {
    heap_detach(vm);
    heap_free_stack(vm->stack);
}

ALWAYS_INLINE bool has_room(const value *top, const struct frame *frames, size_t words) {
    return (uintptr_t)top + (words + SPARE_WORDS) * sizeof(value) <= (uintptr_t)frames;
}

static COLD void grow_stack(struct vm *vm, size_t words) {
    size_t value_words = (size_t)(vm->top - vm->stack);
    size_t frame_words = (size_t)(vm->stack_end - (value *)vm->frames);
    size_t size = 2 * (size_t)(vm->stack_end - vm->stack);
    while (size < value_words + frame_words + words + SPARE_WORDS)
        size *= 2;
    if (size > STACK_WORDS_MAX) fail("recursion is too deep: the stack is full");
    value *stack = heap_new_stack(size);
    if (!stack) fail_for_memory();
    memcpy(stack, vm->stack, value_words * sizeof(value));
    vm->frames = memcpy(stack + size - frame_words, vm->frames, frame_words * sizeof(value));
    heap_free_stack(vm->stack);
    vm->stack = stack;
    vm->top = stack + value_words;
    vm->stack_end = stack + size;
}

size_t vm_push(struct vm *vm, value word) {
    if (!has_room(vm->top, vm->frames, 1)) grow_stack(vm, 1);
    *vm->top = word;
    return (size_t)(vm->top++ - vm->stack);
}

static _Noreturn COLD void fail_for_arity(struct vm *vm, value procedure, size_t count) {
    fail_over(vm, procedure, "wrong number of arguments (%zu) for", count);
}

/* Replaces the arguments beyond those that the procedure requires by a list. Returns the new top. */
static NOINLINE value *gather_rest(struct vm *vm, value *slots, size_t count, int32_t arity) {
    size_t required = (size_t)(-1 - arity);
    if (arity >= 0 || count < required) fail_for_arity(vm, slots[PROCEDURE_SLOT], count);
    slots[required] = new_list(vm, slots + required, count - required);
    return slots + required + 1;
}

ALWAYS_INLINE value call_primitive(struct vm *vm, value procedure, const value *arguments, size_t count) {
    if (UNLIKELY(!has_tag(procedure, TAG_PRIMITIVE))) fail_over(vm, procedure, "not a procedure:");
    const struct primitive *primitive = primitive_of(procedure);
    if (UNLIKELY(count < primitive->least || count > primitive->most)) fail_for_arity(vm, procedure, count);
    return primitive->function(vm, arguments, count);
}

/* Returns how many it pushed. */
static NOINLINE size_t push_all(struct vm *vm, value list) {
    expect_list(vm, "apply", list);
    size_t count = 0;
    for (; is_pair(list); list = cdr(vm, list), count++)
        vm_push(vm, car(vm, list));
    return count;
}

ALWAYS_INLINE value global_of(struct vm *vm, value symbol) {
    value global = heap_load(vm, &symbol_of(symbol)->global);
    if (UNLIKELY(global == ABSENT)) fail_over(vm, symbol, "unbound variable:");
    return global;
}

ALWAYS_INLINE value set_child(struct vm *vm, void *object, value *child, value word) {
    heap_store(vm, object, child, word);
    return UNSPECIFIED;
}

ALWAYS_INLINE value *item_at(struct vm *vm, const char *who, value vector, value index) {
    expect(vm, who, TYPE_VECTOR, vector);
    return &vector_of(vector)->items[expect_index(vm, who, index, vector_of(vector)->length)];
}

/* The compiler keeps a closure small enough to fill by plain stores. */
ALWAYS_INLINE value new_closure(struct vm *vm, value code, const value *captured, size_t count) {
    struct closure *closure = heap_new(vm, TYPE_CLOSURE, sizeof *closure, count * sizeof(value), true);
    closure->code = code;
    for (size_t index = 0; index < count; index++)
        closure->captured[index] = captured[index];
    return (value)closure + TAG_CLOSURE;
}

/* Returns the end of the copy. There are too few for memmove to pay. */
ALWAYS_INLINE value *move_down(value *to, const value *from, const value *end) {
    do {
        *to++ = *from++;
    } while (from < end);
    return to;
}

#define FETCH_LABELS(name) &&do_##name, &&do_PUSH_##name,
#define BINARY_LABELS(name) &&do_##name, &&do_##name##_LOCAL, &&do_##name##_IMMEDIATE,
#define OTHER_LABEL(name) &&do_##name,

#define OPERAND operand_of(next[-1])
#define CONSTANT heap_load(vm, &code->constants[OPERAND])
#define DISPATCH() goto *labels[opcode_of(*next++)] // NOLINT(bugprone-macro-parentheses)

/* Goes before anything that may collect. */
#define SAVE_TOP() (vm->top = top)

/* Around anything that may move the stack. */
#define WITH_STACK_MOVING(statement)        \
    do {                                    \
        ptrdiff_t base = slots - vm->stack; \
        SAVE_TOP();                         \
        statement;                          \
        slots = vm->stack + base;           \
        top = vm->top;                      \
    } while (0)

#define GIVE(expression)   \
    result = (expression); \
    DISPATCH()

/* Most tests are followed by a jump, which is done here to save a dispatch. */
#define GIVE_TRUTH(condition)                                                \
    if (condition) {                                                         \
        next += opcode_of(*next) == OP_JUMP_IF_FALSE;                        \
        GIVE(TRUE);                                                          \
    }                                                                        \
    if (opcode_of(*next) == OP_JUMP_IF_FALSE) next += 1 + operand_of(*next); \
    GIVE(FALSE)

#define FETCH(name, expression)   \
    do_##name : GIVE(expression); \
    do_PUSH_##name : GIVE(*top++ = (expression))

#define BINARY(name, action)          \
    do_##name : {                     \
        value left = *--top;          \
        value right = result;         \
        action;                       \
    }                                 \
    do_##name##_LOCAL : {             \
        value left = result;          \
        value right = slots[OPERAND]; \
        action;                       \
    }                                 \
    do_##name##_IMMEDIATE : {         \
        value left = result;          \
        value right = (value)OPERAND; \
        action;                       \
    }

// NOLINTNEXTLINE(readability-function-cognitive-complexity): threaded code has to be one function
value vm_call(struct vm *vm, value procedure) {
    static const void *const labels[] = {OTHERS(OTHER_LABEL) FETCHES(FETCH_LABELS) BINARIES(BINARY_LABELS)};
    static const uint32_t start[] = {OP_CALL, OP_HALT};

    /* A return looks up its caller's code, so the first caller needs a closure. */
    if (!has_tag(procedure, TAG_CLOSURE)) return call_primitive(vm, procedure, vm->top, 0);
    vm_push(vm, procedure);
    const uint32_t *next = start;
    const struct code *code = code_of(vm, procedure);
    value *slots = vm->top;
    value *top = vm->top;
    value result = procedure;
    size_t count;
    DISPATCH();

    // clang-format off
    FETCH(IMMEDIATE, (value)OPERAND);
    FETCH(CONSTANT, CONSTANT);
    FETCH(GLOBAL, global_of(vm, CONSTANT));
    FETCH(LOCAL, slots[OPERAND]);
    FETCH(CAPTURED, heap_load(vm, &closure_of(slots[PROCEDURE_SLOT])->captured[OPERAND]));
    FETCH(LOCAL_CAR, car(vm, expect_pair(vm, "car", slots[OPERAND])));
    FETCH(LOCAL_CDR, cdr(vm, expect_pair(vm, "cdr", slots[OPERAND])));

    BINARY(ADD, SAVE_TOP(); GIVE(add(vm, left, right)))
    BINARY(SUBTRACT, SAVE_TOP(); GIVE(subtract(vm, left, right)))
    BINARY(MULTIPLY, SAVE_TOP(); GIVE(multiply(vm, left, right)))
    BINARY(QUOTIENT, GIVE(quotient(vm, left, right)))
    BINARY(REMAINDER, GIVE(remainder_of(vm, left, right)))
    BINARY(MODULO, GIVE(modulo(vm, left, right)))
    BINARY(SAME, GIVE_TRUTH(compare(vm, "=", SAME, left, right)))
    BINARY(BELOW, GIVE_TRUTH(compare(vm, "<", BELOW, left, right)))
    BINARY(ABOVE, GIVE_TRUTH(compare(vm, ">", ABOVE, left, right)))
    BINARY(AT_MOST, GIVE_TRUTH(compare(vm, "<=", BELOW | SAME, left, right)))
    BINARY(AT_LEAST, GIVE_TRUTH(compare(vm, ">=", ABOVE | SAME, left, right)))
    BINARY(EQ, GIVE_TRUTH(left == right))
    BINARY(EQV, GIVE_TRUTH(is_eqv(left, right)))
    BINARY(CONS, SAVE_TOP(); GIVE(cons(vm, left, right)))
    BINARY(SET_CAR, GIVE(set_child(vm, pair_of(expect_pair(vm, "set-car!", left)), &pair_of(left)->car, right)))
    BINARY(SET_CDR, GIVE(set_child(vm, pair_of(expect_pair(vm, "set-cdr!", left)), &pair_of(left)->cdr, right)))
    BINARY(VECTOR_REF, GIVE(heap_load(vm, item_at(vm, "vector-ref", left, right))))

do_CAR: GIVE(car(vm, expect_pair(vm, "car", result)));
do_CDR: GIVE(cdr(vm, expect_pair(vm, "cdr", result)));
do_IS_PAIR: GIVE_TRUTH(is_pair(result));
do_IS_NULL: GIVE_TRUTH(result == NIL);
do_IS_SYMBOL: GIVE_TRUTH(has_type(result, TYPE_SYMBOL));
do_NOT: GIVE_TRUTH(result == FALSE);
    // clang-format on

do_VECTOR_SET:
    top -= 2;
    GIVE(set_child(vm, vector_of(top[0]), item_at(vm, "vector-set!", top[0], top[1]), result));
do_PUSH:
    *top++ = result;
    DISPATCH();
do_DROP:
    top -= OPERAND;
    DISPATCH();
do_BOX : {
    SAVE_TOP();
    struct box *box = heap_new(vm, TYPE_BOX, sizeof *box, 0, true);
    box->content = slots[OPERAND];
    slots[OPERAND] = (value)box;
    DISPATCH();
}
do_UNBOX:
    result = heap_load(vm, &((struct box *)result)->content);
    if (UNLIKELY(result == ABSENT)) fail_over(vm, CONSTANT, "variable used before its definition:");
    DISPATCH();
do_SET_BOX : {
    struct box *box = (struct box *)*--top;
    GIVE(set_child(vm, box, &box->content, result));
}
do_SET_GLOBAL:
    global_of(vm, CONSTANT); /* which must exist; the rest is as for a definition */
do_DEFINE : {
    struct symbol *symbol = symbol_of(CONSTANT);
    GIVE(set_child(vm, symbol, &symbol->global, result));
}
do_JUMP:
    next += OPERAND;
    DISPATCH();
do_JUMP_IF_FALSE:
    if (result == FALSE) next += OPERAND;
    DISPATCH();
do_JUMP_IF_TRUE:
    if (result != FALSE) next += OPERAND;
    DISPATCH();
do_REPEAT:
    *top++ = result;
    top = OPERAND ? move_down(slots + next[0], top - OPERAND, top) : slots + next[0];
    next += (int32_t)next[1];
    SAVE_TOP();
    heap_poll(vm);
    DISPATCH();
do_CLOSURE:
    SAVE_TOP();
    top -= OPERAND;
    GIVE(new_closure(vm, result, top, (size_t)OPERAND));

do_CALL:
    *top++ = result;
    count = (size_t)OPERAND;
    result = *(top - count - 1);
    if (!has_tag(result, TAG_CLOSURE)) {
        SAVE_TOP();
        top -= count + 1;
        GIVE(call_primitive(vm, result, top + 1, count));
    }
    *--vm->frames = (struct frame){next, (size_t)(top - count - slots)};
    slots = top - count;
enter:
    SAVE_TOP();
    heap_poll(vm);
    code = code_of(vm, result);
    if (UNLIKELY(code->arity != (int32_t)count)) top = gather_rest(vm, slots, count, code->arity);
    if (UNLIKELY(!has_room(slots, vm->frames, code->frame_words))) WITH_STACK_MOVING(grow_stack(vm, code->frame_words));
    next = code->instructions;
    DISPATCH();
do_TAIL_APPLY:
    WITH_STACK_MOVING(count = push_all(vm, result));
    goto replace_frame;
do_TAIL_CALL:
    *top++ = result;
    count = (size_t)OPERAND;
replace_frame:
    result = *(top - count - 1);
    if (has_tag(result, TAG_CLOSURE)) {
        top = move_down(&slots[PROCEDURE_SLOT], top - count - 1, top);
        goto enter;
    }
    SAVE_TOP();
    result = call_primitive(vm, result, top - count, count);
do_RETURN:
    top = &slots[PROCEDURE_SLOT];
    next = vm->frames->next;
    slots -= vm->frames++->distance;
    code = code_of(vm, slots[PROCEDURE_SLOT]);
    DISPATCH();
do_HALT:
    vm->top = top - 1;
    return result;
}
