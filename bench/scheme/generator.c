/* Turns the expander's tree into bytecode, and finds what each closure captures on the way. */
#include <stdlib.h>

#include "scheme/bytecode.h"
#include "scheme/errors.h"
#include "scheme/syntax.h"
#include "scheme/vm.h"

/* Variables. It keeps a closure within the size that may be filled without a write barrier. */
#define CAPTURED_MAX 1000

struct words {
    uintptr_t *items;
    size_t count;
    size_t capacity;
};

/* A lambda whose code is being generated. */
struct function {
    struct vm *vm;
    struct variable *self; /* that is bound to it for good, if any */
    struct words instructions;
    struct words constants; /* places */
    struct words captured;  /* variables */
    size_t last_label;      /* no instruction from here on may be merged with one before */
    intptr_t depth;         /* of the value stack, in slots */
    intptr_t most_depth;
};

static void generate(struct function *function, struct node *node, bool is_tail);

static size_t add_word(struct words *words, uintptr_t word) {
    if (!words->items || words->count == words->capacity) {
        words->capacity = 2 * words->capacity + 16;
        words->items = reallocarray(words->items, words->capacity, sizeof word);
        if (!words->items) fail_for_memory();
    }
    if (words->count == OPERAND_MAX) fail("a procedure is too long to compile");
    words->items[words->count] = word;
    return words->count++;
}

static size_t emit(struct function *function, enum opcode opcode, intptr_t operand) {
    return add_word(&function->instructions, INSTRUCTION(opcode, operand));
}

/* The last instruction, if the next may be merged into it. */
static uintptr_t *mergeable(struct function *function) {
    struct words *instructions = &function->instructions;
    return instructions->count > function->last_label ? &instructions->items[instructions->count - 1] : NULL;
}

static size_t place_label(struct function *function) {
    return function->last_label = function->instructions.count;
}

static void land_jump(struct function *function, size_t jump) {
    function->instructions.items[jump] |= INSTRUCTION(0, place_label(function) - jump - 1);
}

/* Returns the slot. */
static intptr_t take_slot(struct function *function) {
    if (function->depth == function->most_depth) function->most_depth++;
    return function->depth++;
}

static intptr_t emit_push(struct function *function) {
    uintptr_t *last = mergeable(function);
    if (last && is_plain_fetch(opcode_of(*last))) {
        *last += AND_PUSH;
    } else {
        emit(function, OP_PUSH, 0);
    }
    return take_slot(function);
}

static intptr_t constant_number(struct function *function, size_t place) {
    const value *stack = function->vm->stack;
    for (size_t index = 0; index < function->constants.count; index++) {
        if (stack[function->constants.items[index]] == stack[place]) return (intptr_t)index;
    }
    return (intptr_t)add_word(&function->constants, place);
}

static bool is_immediate(struct function *function, const struct node *node) {
    if (node->kind != NODE_CONSTANT) return false;
    value datum = function->vm->stack[node->datum];
    return !is_reference(datum) && (intptr_t)datum <= OPERAND_MAX && (intptr_t)datum >= -OPERAND_MAX;
}

static intptr_t captured_number(struct function *function, struct variable *variable) {
    for (size_t index = 0; index < function->captured.count; index++) {
        if (function->captured.items[index] == (uintptr_t)variable) return (intptr_t)index;
    }
    if (function->captured.count == CAPTURED_MAX) fail("a procedure captures over %d variables", CAPTURED_MAX);
    return (intptr_t)add_word(&function->captured, (uintptr_t)variable);
}

/* Fetches the box of a variable that has one. */
static void emit_fetch(struct function *function, struct variable *variable) {
    if (variable == function->self) {
        emit(function, OP_LOCAL, PROCEDURE_SLOT);
    } else if (variable->owner == function) {
        emit(function, OP_LOCAL, variable->slot);
    } else {
        emit(function, OP_CAPTURED, captured_number(function, variable));
    }
}

static void settle(struct function *function, struct variable *variable, intptr_t slot) {
    variable->owner = function;
    variable->slot = slot;
}

static void box_if_assigned(struct function *function, const struct variable *variable) {
    if (variable->is_assigned) emit(function, OP_BOX, variable->slot);
}

static void generate_assignment(struct function *function, struct variable *variable, struct node *source) {
    emit_fetch(function, variable);
    emit_push(function);
    generate(function, source, false);
    emit(function, OP_SET_BOX, 0);
    function->depth--;
}

/* Pushes all but the last, which stays in the accumulator with room to push it. Returns their number. */
static intptr_t generate_operands(struct function *function, struct node *first) {
    intptr_t count = 0;
    for (struct node *node = first; node; node = node->next, count++) {
        generate(function, node, false);
        if (node->next) emit_push(function);
    }
    take_slot(function);
    function->depth -= count ? count : 1;
    return count;
}

static value finish_code(struct function *function, const struct node *lambda, int32_t arity) {
    struct vm *vm = function->vm;
    uint32_t *instructions = calloc(function->instructions.count, sizeof *instructions);
    if (!instructions) fail_for_memory();
    for (size_t index = 0; index < function->instructions.count; index++)
        instructions[index] = (uint32_t)function->instructions.items[index];
    struct code *code = heap_new(vm, TYPE_CODE, sizeof *code, function->constants.count * sizeof(value), true);
    code->instructions = instructions;
    code->arity = arity;
    code->frame_words = (uint32_t)function->most_depth;
    heap_store(vm, code, &code->name, vm->stack[lambda->datum]);
    for (size_t index = 0; index < function->constants.count; index++)
        heap_store(vm, code, &code->constants[index], vm->stack[function->constants.items[index]]);
    free(function->instructions.items);
    free(function->constants.items);
    return (value)code;
}

static value generate_code(struct function *function, struct node *lambda) {
    for (struct variable *parameter = lambda->variable; parameter; parameter = parameter->sibling) {
        settle(function, parameter, take_slot(function));
        box_if_assigned(function, parameter);
    }
    int32_t count = (int32_t)function->depth;
    generate(function, lambda->first, true);
    return finish_code(function, lambda, lambda->has_rest ? -count : count);
}

static value close_over_nothing(struct vm *vm, value code) {
    struct closure *closure = heap_new(vm, TYPE_CLOSURE, sizeof *closure, 0, true);
    closure->code = code;
    return (value)closure + TAG_CLOSURE;
}

static void generate_lambda(struct function *function, struct node *lambda, struct variable *self) {
    struct vm *vm = function->vm;
    struct function inner = {.vm = vm, .self = self};
    value code = generate_code(&inner, lambda);
    intptr_t count = (intptr_t)inner.captured.count;
    for (intptr_t index = 0; index < count; index++) {
        emit_fetch(function, (struct variable *)inner.captured.items[index]);
        emit_push(function);
    }
    emit(function, OP_CONSTANT, constant_number(function, vm_push(vm, count ? code : close_over_nothing(vm, code))));
    if (count) emit(function, OP_CLOSURE, count);
    function->depth -= count;
    free(inner.captured.items);
}

static bool needs_box_early(const struct variable *variable) {
    return variable->is_recursive && variable->is_assigned;
}

static void generate_bindings(struct function *function, struct variable *variables) {
    for (struct variable *each = variables; each; each = each->sibling) {
        if (!needs_box_early(each)) continue;
        emit(function, OP_IMMEDIATE, ABSENT);
        settle(function, each, emit_push(function));
        box_if_assigned(function, each);
    }
    for (struct variable *each = variables; each; each = each->sibling) {
        if (needs_box_early(each)) {
            generate_assignment(function, each, each->initial);
            continue;
        }
        if (each->is_recursive && each->initial->kind == NODE_LAMBDA) {
            generate_lambda(function, each->initial, each);
        } else {
            generate(function, each->initial, false);
        }
        settle(function, each, emit_push(function));
        box_if_assigned(function, each);
    }
}

/* Each turn of a loop has boxes of its own, as each call of a procedure would. */
static void generate_loop_head(struct function *function, struct node *loop) {
    loop->slot = function->depth;
    for (struct variable *each = loop->variable; each; each = each->sibling) {
        generate(function, each->initial, false);
        settle(function, each, emit_push(function));
    }
    loop->head = place_label(function);
    for (struct variable *each = loop->variable; each; each = each->sibling)
        box_if_assigned(function, each);
}

static void generate_scope(struct function *function, struct node *node, bool is_tail) {
    intptr_t depth = function->depth;
    if (node->kind == NODE_LOOP) {
        generate_loop_head(function, node);
    } else {
        generate_bindings(function, node->variable);
    }
    generate(function, node->first, is_tail);
    if (!is_tail && function->depth > depth) emit(function, OP_DROP, function->depth - depth);
    function->depth = depth;
}

static void generate_call(struct function *function, struct node *call, bool is_tail) {
    const struct node *loop = call->first->kind == NODE_LOCAL ? call->first->variable->loop : NULL;
    if (!loop) {
        emit(function, is_tail ? OP_TAIL_CALL : OP_CALL, generate_operands(function, call->first) - 1);
        return;
    }
    size_t repeat = emit(function, OP_REPEAT, generate_operands(function, call->first->next));
    add_word(&function->instructions, (uintptr_t)loop->slot);
    add_word(&function->instructions, loop->head - (repeat + 1));
    place_label(function);
}

static void generate_inlined(struct function *function, struct node *node) {
    const uint32_t *instructions = node->inlined->instructions;
    const struct node *right = is_binary(opcode_of(instructions[0])) ? node->first->next : NULL;
    if (right && is_immediate(function, right)) {
        generate(function, node->first, false);
        emit(function, instructions[0] + WITH_IMMEDIATE, (intptr_t)function->vm->stack[right->datum]);
        return;
    }
    if (right && right->kind == NODE_LOCAL && right->variable->owner == function && !right->variable->is_assigned) {
        generate(function, node->first, false);
        emit(function, instructions[0] + WITH_LOCAL, right->variable->slot);
        return;
    }
    generate_operands(function, node->first);
    for (size_t index = 0; index < COUNT_OF(node->inlined->instructions) && instructions[index]; index++) {
        uintptr_t *last = mergeable(function);
        uint32_t instruction = instructions[index];
        if (last && opcode_of(*last) == OP_LOCAL && (instruction == OP_CAR || instruction == OP_CDR)) {
            *last = INSTRUCTION(instruction == OP_CAR ? OP_LOCAL_CAR : OP_LOCAL_CDR, operand_of(*last));
        } else {
            add_word(&function->instructions, instruction);
        }
    }
}

static void generate_if(struct function *function, struct node *test, bool is_tail) {
    generate(function, test, false);
    size_t to_otherwise = emit(function, OP_JUMP_IF_FALSE, 0);
    generate(function, test->next, is_tail);
    size_t to_end = is_tail ? 0 : emit(function, OP_JUMP, 0);
    land_jump(function, to_otherwise);
    generate(function, test->next->next, is_tail);
    if (!is_tail) land_jump(function, to_end);
}

static void generate_constant(struct function *function, const struct node *node) {
    if (is_immediate(function, node)) {
        emit(function, OP_IMMEDIATE, (intptr_t)function->vm->stack[node->datum]);
    } else {
        emit(function, OP_CONSTANT, constant_number(function, node->datum));
    }
}

/* Leaves the value in the accumulator, or with `is_tail`, returns it. */
static void generate(struct function *function, struct node *node, bool is_tail) {
    check_nesting(function->vm);
    switch (node->kind) {
    case NODE_IF:
        generate_if(function, node->first, is_tail);
        return;
    case NODE_SEQUENCE:
        for (struct node *step = node->first; step; step = step->next)
            generate(function, step, is_tail && !step->next);
        return;
    case NODE_BIND:
    case NODE_LOOP:
        generate_scope(function, node, is_tail);
        return;
    case NODE_CALL:
        generate_call(function, node, is_tail);
        return;
    case NODE_OR: {
        generate(function, node->first, false);
        size_t to_end = emit(function, OP_JUMP_IF_TRUE, 0);
        generate(function, node->first->next, is_tail);
        land_jump(function, to_end);
        break;
    }
    case NODE_CONSTANT:
        generate_constant(function, node);
        break;
    case NODE_GLOBAL:
        emit(function, OP_GLOBAL, constant_number(function, node->datum));
        break;
    case NODE_SET_GLOBAL:
    case NODE_DEFINE:
        generate(function, node->first, false);
        emit(function, node->kind == NODE_DEFINE ? OP_DEFINE : OP_SET_GLOBAL, constant_number(function, node->datum));
        break;
    case NODE_LOCAL:
        emit_fetch(function, node->variable);
        if (node->variable->is_assigned) emit(function, OP_UNBOX, constant_number(function, node->variable->name));
        break;
    case NODE_SET_LOCAL:
        generate_assignment(function, node->variable, node->first);
        break;
    case NODE_LAMBDA:
        generate_lambda(function, node, NULL);
        break;
    case NODE_INLINED:
        generate_inlined(function, node);
        break;
    }
    if (is_tail) emit(function, OP_RETURN, 0);
}

value generate_procedure(struct vm *vm, struct node *lambda) {
    struct function function = {.vm = vm};
    return close_over_nothing(vm, generate_code(&function, lambda));
}
