/* The expander's nodes and scopes, and the forms that are not special: constants, variables and calls. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "scheme/bytecode.h"
#include "scheme/errors.h"
#include "scheme/syntax.h"
#include "scheme/vm.h"

static const struct inlined inlined_procedures[] = {
    {"+", 2, {OP_ADD}},
    {"-", 2, {OP_SUBTRACT}},
    {"*", 2, {OP_MULTIPLY}},
    {"quotient", 2, {OP_QUOTIENT}},
    {"remainder", 2, {OP_REMAINDER}},
    {"modulo", 2, {OP_MODULO}},
    {"=", 2, {OP_SAME}},
    {"<", 2, {OP_BELOW}},
    {">", 2, {OP_ABOVE}},
    {"<=", 2, {OP_AT_MOST}},
    {">=", 2, {OP_AT_LEAST}},
    {"zero?", 1, {INSTRUCTION(OP_SAME_IMMEDIATE, 1 /* the fixnum 0 */)}},
    {"eq?", 2, {OP_EQ}},
    {"eqv?", 2, {OP_EQV}},
    {"not", 1, {OP_NOT}},
    {"pair?", 1, {OP_IS_PAIR}},
    {"null?", 1, {OP_IS_NULL}},
    {"symbol?", 1, {OP_IS_SYMBOL}},
    {"cons", 2, {OP_CONS}},
    {"car", 1, {OP_CAR}},
    {"cdr", 1, {OP_CDR}},
    {"caar", 1, {OP_CAR, OP_CAR}},
    {"cadr", 1, {OP_CDR, OP_CAR}},
    {"cdar", 1, {OP_CAR, OP_CDR}},
    {"cddr", 1, {OP_CDR, OP_CDR}},
    {"caddr", 1, {OP_CDR, OP_CDR, OP_CAR}},
    {"set-car!", 2, {OP_SET_CAR}},
    {"set-cdr!", 2, {OP_SET_CDR}},
    {"vector-ref", 2, {OP_VECTOR_REF}},
    {"vector-set!", 3, {OP_VECTOR_SET}},
    {"%tail-apply", 2, {OP_TAIL_APPLY}}, /* right only in tail position, so only the prelude has it */
};

struct allocation {
    struct allocation *previous;
    union {
        struct node node;
        struct variable variable;
    };
};

void define_syntax(struct vm *vm) {
    for (size_t index = 0; special_forms[index].name; index++)
        symbol_named(vm, special_forms[index].name)->special_form = (uint16_t)(index + 1);
    for (size_t index = 0; index < COUNT_OF(inlined_procedures); index++)
        symbol_named(vm, inlined_procedures[index].name)->inlined = (uint16_t)(index + 1);
}

void fail_for_syntax(struct expander *expander, value form) {
    fail_over(expander->vm, form, "bad syntax:");
}

static struct allocation *allocate(struct expander *expander) {
    struct allocation *allocation = calloc(1, sizeof *allocation);
    if (!allocation) fail_for_memory();
    allocation->previous = expander->allocations;
    return expander->allocations = allocation;
}

struct node *new_node(struct expander *expander, enum node_kind kind, ...) {
    struct node *node = &allocate(expander)->node;
    node->kind = kind;
    va_list parts;
    va_start(parts, kind);
    // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized)
    for (struct node **link = &node->first, *part; (part = va_arg(parts, struct node *)); link = &part->next)
        *link = part;
    va_end(parts);
    return node;
}

struct node *new_datum_node(struct expander *expander, enum node_kind kind, value datum, struct node *part) {
    struct node *node = new_node(expander, kind, part, NULL);
    node->datum = vm_push(expander->vm, datum);
    return node;
}

struct node *new_constant(struct expander *expander, value datum) {
    return new_datum_node(expander, NODE_CONSTANT, datum, NULL);
}

struct node *new_reference(struct expander *expander, struct variable *variable) {
    struct node *node = new_node(expander, NODE_LOCAL, NULL);
    node->variable = variable;
    variable->uses++;
    return node;
}

struct node *new_inlined(struct expander *expander, const char *name, struct node *left, struct node *right) {
    struct node *node = new_node(expander, NODE_INLINED, left, right, NULL);
    for (node->inlined = inlined_procedures; strcmp(node->inlined->name, name) != 0;)
        node->inlined++;
    return node;
}

struct variable *new_variable(struct expander *expander, value name, struct node *initial) {
    struct variable *variable = &allocate(expander)->variable;
    variable->name = vm_push(expander->vm, name);
    variable->initial = initial;
    return variable;
}

void declare(struct expander *expander, struct variable *siblings) {
    const value *stack = expander->vm->stack;
    for (struct variable *variable = siblings; variable; variable = variable->sibling) {
        value name = stack[variable->name];
        for (struct variable *other = siblings; name != FALSE && other != variable; other = other->sibling) {
            if (stack[other->name] == name) fail_over(expander->vm, name, "bad syntax: one form binds twice:");
        }
        variable->outer = expander->scope;
        expander->scope = variable;
    }
}

struct variable *look_up(struct expander *expander, value name) {
    struct variable *variable = expander->scope;
    while (variable && expander->vm->stack[variable->name] != name)
        variable = variable->outer;
    return variable;
}

static bool is_global(struct expander *expander, value datum) {
    return has_type(datum, TYPE_SYMBOL) && !look_up(expander, datum);
}

bool is_keyword(struct expander *expander, value datum, const char *name) {
    return is_global(expander, datum) && strcmp(name_of(expander->vm, datum), name) == 0;
}

struct node *expand_each(struct expander *expander, value forms) {
    struct node *first = NULL;
    for (struct node **link = &first; forms != NIL; forms = cdr(expander->vm, forms), link = &(*link)->next)
        *link = expand(expander, car(expander->vm, forms));
    return first;
}

static struct node *expand_call(struct expander *expander, value form, size_t count) {
    value head = car(expander->vm, form);
    size_t number = is_global(expander, head) ? symbol_of(head)->inlined : 0;
    const struct inlined *inlined = number ? &inlined_procedures[number - 1] : NULL;
    if (!inlined || inlined->arity != count || (*inlined->name == '%' && !expander->is_prelude))
        return new_node(expander, NODE_CALL, expand_each(expander, form), NULL);
    struct node *node = new_node(expander, NODE_INLINED, expand_each(expander, cdr(expander->vm, form)), NULL);
    node->inlined = inlined;
    return node;
}

struct node *expand(struct expander *expander, value form) {
    struct vm *vm = expander->vm;
    check_nesting(vm);
    if (has_type(form, TYPE_SYMBOL)) {
        struct variable *variable = look_up(expander, form);
        if (!variable && symbol_of(form)->special_form) fail_for_syntax(expander, form);
        return variable ? new_reference(expander, variable) : new_datum_node(expander, NODE_GLOBAL, form, NULL);
    }
    if (!is_pair(form) && form != NIL) return new_constant(expander, form);
    intptr_t count = list_length(vm, form) - 1;
    if (count < 0) fail_for_syntax(expander, form);
    value head = car(vm, form);
    if (!is_global(expander, head) || !symbol_of(head)->special_form) return expand_call(expander, form, (size_t)count);
    const struct special_form *special = &special_forms[symbol_of(head)->special_form - 1];
    if (count < special->least || count > special->most) fail_for_syntax(expander, form);
    struct variable *scope = expander->scope;
    struct node *node = special->expand(expander, form);
    expander->scope = scope;
    return node;
}

value compile(struct vm *vm, value form, bool is_prelude) {
    ptrdiff_t depth = vm->top - vm->stack;
    struct expander expander = {.vm = vm, .is_prelude = is_prelude};
    value procedure =
        generate_procedure(vm, new_datum_node(&expander, NODE_LAMBDA, FALSE, expand_top_level(&expander, form)));
    while (expander.allocations) {
        struct allocation *previous = expander.allocations->previous;
        free(expander.allocations);
        expander.allocations = previous;
    }
    vm->top = vm->stack + depth;
    return procedure;
}
