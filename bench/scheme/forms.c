/* The special forms. `expand` has counted each one's operands, and ends the scopes that it opens. */
#include "scheme/errors.h"
#include "scheme/syntax.h"

#define MANY INTPTR_MAX

static value after(struct expander *expander, value list, int count) {
    while (count-- > 0)
        list = cdr(expander->vm, list);
    return list;
}

static value part(struct expander *expander, value list, int index) {
    return car(expander->vm, after(expander, list, index));
}

static intptr_t require_list(struct expander *expander, value list, intptr_t least, intptr_t most, value form) {
    intptr_t length = list_length(expander->vm, list);
    if (length < least || length > most) fail_for_syntax(expander, form);
    return length;
}

static value require_name(struct expander *expander, value name, value form) {
    if (!has_type(name, TYPE_SYMBOL)) fail_for_syntax(expander, form);
    return name;
}

static struct node *expand_part(struct expander *expander, value form, int index) {
    return expand(expander, part(expander, form, index));
}

static struct node *expand_sequence(struct expander *expander, value forms) {
    if (forms == NIL) return new_constant(expander, UNSPECIFIED);
    return new_node(expander, NODE_SEQUENCE, expand_each(expander, forms), NULL);
}

static struct node *with_variable(struct node *node, struct variable *variable) {
    node->variable = variable;
    return node;
}

static struct node *new_bind(struct expander *expander, struct variable *variables, struct node *body) {
    return with_variable(new_node(expander, NODE_BIND, body, NULL), variables);
}

static bool begins_with(struct expander *expander, value form, const char *keyword) {
    return is_pair(form) && is_keyword(expander, part(expander, form, 0), keyword);
}

/* Procedures and definitions */

static struct node *expand_body(struct expander *expander, value forms);

static struct node *new_lambda(struct expander *expander, value name, value parameters, value form) {
    struct node *lambda = new_datum_node(expander, NODE_LAMBDA, name, NULL);
    struct variable **link = &lambda->variable;
    for (; is_pair(parameters); parameters = after(expander, parameters, 1), link = &(*link)->sibling)
        *link = new_variable(expander, require_name(expander, part(expander, parameters, 0), form), NULL);
    lambda->has_rest = parameters != NIL;
    if (lambda->has_rest) *link = new_variable(expander, require_name(expander, parameters, form), NULL);
    struct variable *scope = expander->scope;
    declare(expander, lambda->variable);
    lambda->first = expand_body(expander, after(expander, form, 2));
    expander->scope = scope;
    return lambda;
}

static struct node *expand_lambda(struct expander *expander, value form) {
    return new_lambda(expander, FALSE, part(expander, form, 1), form);
}

static value defined_name(struct expander *expander, value form) {
    require_list(expander, form, 3, MANY, form);
    value target = part(expander, form, 1);
    if (!is_pair(target)) require_list(expander, form, 3, 3, form);
    return require_name(expander, is_pair(target) ? part(expander, target, 0) : target, form);
}

static struct node *expand_defined_value(struct expander *expander, value form) {
    value target = part(expander, form, 1);
    if (!is_pair(target)) return expand_part(expander, form, 2);
    return new_lambda(expander, part(expander, target, 0), after(expander, target, 1), form);
}

/* A variable that is used before it has its value needs a box. A procedure that uses itself finds itself in its frame.
 */
static void initialise_recursively(struct variable *variable, size_t earlier_uses, struct node *initial) {
    variable->initial = initial;
    variable->is_recursive = true;
    variable->is_assigned |= (initial->kind == NODE_LAMBDA ? earlier_uses : variable->uses) > 0;
}

/* As letrec*, in which an expression among the definitions binds no name. */
static struct node *expand_body(struct expander *expander, value forms) {
    value rest = forms;
    for (value each = forms; each != NIL; each = after(expander, each, 1)) {
        if (begins_with(expander, part(expander, each, 0), "define")) rest = after(expander, each, 1);
    }
    if (rest == NIL) fail_over(expander->vm, forms, "bad syntax: a body must end with an expression:");
    struct variable *variables = NULL;
    struct variable **link = &variables;
    for (value each = forms; each != rest; each = after(expander, each, 1), link = &(*link)->sibling) {
        value form = part(expander, each, 0);
        *link =
            new_variable(expander, begins_with(expander, form, "define") ? defined_name(expander, form) : FALSE, NULL);
    }
    declare(expander, variables);
    for (struct variable *each = variables; each; each = each->sibling, forms = after(expander, forms, 1)) {
        value form = part(expander, forms, 0);
        size_t uses = each->uses;
        bool is_named = expander->vm->stack[each->name] != FALSE;
        initialise_recursively(each, uses, is_named ? expand_defined_value(expander, form) : expand(expander, form));
    }
    return new_bind(expander, variables, expand_sequence(expander, rest));
}

static void note_change_of_global(struct expander *expander, value name, value form) {
    if (symbol_of(name)->special_form) fail_for_syntax(expander, form);
    if (!expander->is_prelude && symbol_of(name)->inlined) symbol_of(name)->inlined = 0;
}

struct node *expand_top_level(struct expander *expander, value form) {
    check_nesting(expander->vm);
    if (begins_with(expander, form, "define")) {
        value name = defined_name(expander, form);
        note_change_of_global(expander, name, form);
        return new_datum_node(expander, NODE_DEFINE, name, expand_defined_value(expander, form));
    }
    if (!begins_with(expander, form, "begin") || list_length(expander->vm, form) < 2) return expand(expander, form);
    struct node *sequence = new_node(expander, NODE_SEQUENCE, NULL);
    for (struct node **link = &sequence->first; (form = after(expander, form, 1)) != NIL; link = &(*link)->next)
        *link = expand_top_level(expander, part(expander, form, 0));
    return sequence;
}

static struct node *refuse_definition(struct expander *expander, value form) {
    fail_over(expander->vm, form, "bad syntax: a definition where an expression should be:");
}

static struct node *expand_set(struct expander *expander, value form) {
    value name = require_name(expander, part(expander, form, 1), form);
    struct variable *variable = look_up(expander, name);
    if (!variable) {
        note_change_of_global(expander, name, form);
        return new_datum_node(expander, NODE_SET_GLOBAL, name, expand_part(expander, form, 2));
    }
    variable->is_assigned = true;
    return with_variable(new_node(expander, NODE_SET_LOCAL, expand_part(expander, form, 2), NULL), variable);
}

/* Bindings and loops */

/* Makes a variable, as yet without a value, for each (name initial ...) of up to `most` parts. */
static struct variable *variables_of(struct expander *expander, value bindings, intptr_t most, value form) {
    require_list(expander, bindings, 0, MANY, form);
    struct variable *first = NULL;
    for (struct variable **link = &first; bindings != NIL; bindings = after(expander, bindings, 1)) {
        value binding = part(expander, bindings, 0);
        require_list(expander, binding, 2, most, form);
        *link = new_variable(expander, require_name(expander, part(expander, binding, 0), form), NULL);
        link = &(*link)->sibling;
    }
    return first;
}

static struct variable *bind_in_parallel(struct expander *expander, value bindings, intptr_t most, value form) {
    struct variable *variables = variables_of(expander, bindings, most, form);
    for (struct variable *each = variables; each; each = each->sibling, bindings = after(expander, bindings, 1))
        each->initial = expand_part(expander, part(expander, bindings, 0), 1);
    return variables;
}

static bool matches_variables(const struct node *argument, const struct variable *variable) {
    for (; argument && variable; variable = variable->sibling)
        argument = argument->next;
    return !argument && !variable;
}

static size_t count_tail_calls(struct vm *vm, const struct node *node, const struct variable *name,
                               const struct variable *parameters) {
    check_nesting(vm);
    const struct node *last = node->first;
    if (!last) return 0;
    if (node->kind == NODE_CALL)
        return last->kind == NODE_LOCAL && last->variable == name && matches_variables(last->next, parameters);
    size_t count = node->kind == NODE_IF ? count_tail_calls(vm, last->next, name, parameters) : 0;
    while (last->next)
        last = last->next;
    bool passes_on = node->kind == NODE_IF || node->kind == NODE_OR || node->kind == NODE_SEQUENCE ||
                     node->kind == NODE_BIND || node->kind == NODE_LOOP;
    return passes_on ? count + count_tail_calls(vm, last, name, parameters) : 0;
}

/* If the body only ever calls the name last, those calls are jumps, and no closure is made. */
static struct node *new_loop(struct expander *expander, struct variable *name, struct variable *variables,
                             struct node *body) {
    if (!name->is_assigned && count_tail_calls(expander->vm, body, name, variables) == name->uses)
        return name->loop = with_variable(new_node(expander, NODE_LOOP, body, NULL), variables);
    struct node *lambda = new_datum_node(expander, NODE_LAMBDA, expander->vm->stack[name->name], body);
    initialise_recursively(name, 0, with_variable(lambda, variables));
    struct node *call = new_node(expander, NODE_CALL, new_reference(expander, name), NULL);
    for (struct node *last = call->first; variables; variables = variables->sibling, last = last->next) {
        last->next = variables->initial;
        variables->initial = NULL;
    }
    return new_bind(expander, name, call);
}

static struct node *expand_let(struct expander *expander, value form) {
    bool is_named = has_type(part(expander, form, 1), TYPE_SYMBOL);
    struct variable *name = is_named ? new_variable(expander, part(expander, form, 1), NULL) : NULL;
    require_list(expander, form, 3 + is_named, MANY, form);
    struct variable *variables = bind_in_parallel(expander, part(expander, form, 1 + is_named), 2, form);
    declare(expander, name);
    declare(expander, variables);
    struct node *body = expand_body(expander, after(expander, form, 2 + is_named));
    return name ? new_loop(expander, name, variables, body) : new_bind(expander, variables, body);
}

static struct node *expand_let_star(struct expander *expander, value form) {
    value bindings = part(expander, form, 1);
    struct variable *variables = variables_of(expander, bindings, 2, form);
    for (struct variable *each = variables; each; each = each->sibling, bindings = after(expander, bindings, 1)) {
        each->initial = expand_part(expander, part(expander, bindings, 0), 1);
        each->outer = expander->scope;
        expander->scope = each;
    }
    return new_bind(expander, variables, expand_body(expander, after(expander, form, 2)));
}

static struct node *expand_letrec(struct expander *expander, value form) {
    value bindings = part(expander, form, 1);
    struct variable *variables = variables_of(expander, bindings, 2, form);
    declare(expander, variables);
    for (struct variable *each = variables; each; each = each->sibling, bindings = after(expander, bindings, 1)) {
        size_t uses = each->uses;
        initialise_recursively(each, uses, expand_part(expander, part(expander, bindings, 0), 1));
    }
    return new_bind(expander, variables, expand_body(expander, after(expander, form, 2)));
}

static struct node *expand_do(struct expander *expander, value form) {
    value bindings = part(expander, form, 1);
    value ending = part(expander, form, 2);
    require_list(expander, ending, 1, MANY, form);
    struct variable *name = new_variable(expander, FALSE, NULL);
    struct variable *variables = bind_in_parallel(expander, bindings, 3, form);
    declare(expander, variables);
    struct node *repeat = new_node(expander, NODE_CALL, new_reference(expander, name), NULL);
    for (struct node *last = repeat->first; bindings != NIL;
         bindings = after(expander, bindings, 1), last = last->next) {
        value binding = part(expander, bindings, 0);
        last->next = expand_part(expander, binding, after(expander, binding, 2) == NIL ? 0 : 2);
    }
    struct node *test = expand_part(expander, ending, 0);
    struct node *result = expand_sequence(expander, after(expander, ending, 1));
    struct node *step =
        new_node(expander, NODE_SEQUENCE, expand_sequence(expander, after(expander, form, 3)), repeat, NULL);
    return new_loop(expander, name, variables, new_node(expander, NODE_IF, test, result, step, NULL));
}

/* Conditionals */

static struct node *expand_if(struct expander *expander, value form) {
    struct node *test = expand_part(expander, form, 1);
    struct node *then = expand_part(expander, form, 2);
    return new_node(expander, NODE_IF, test, then, expand_sequence(expander, after(expander, form, 3)), NULL);
}

static struct node *expand_when(struct expander *expander, value form) {
    struct node *test = expand_part(expander, form, 1);
    struct node *body = expand_sequence(expander, after(expander, form, 2));
    return new_node(expander, NODE_IF, test, body, new_constant(expander, UNSPECIFIED), NULL);
}

static struct node *expand_unless(struct expander *expander, value form) {
    struct node *test = expand_part(expander, form, 1);
    struct node *body = expand_sequence(expander, after(expander, form, 2));
    return new_node(expander, NODE_IF, test, new_constant(expander, UNSPECIFIED), body, NULL);
}

/* This and the next take the first operand of what follows it for a keyword, and so recur on the rest of the form. */
static struct node *expand_and(struct expander *expander, value form) {
    if (after(expander, form, 1) == NIL) return new_constant(expander, TRUE);
    struct node *test = expand_part(expander, form, 1);
    if (after(expander, form, 2) == NIL) return test;
    struct node *rest = expand_and(expander, after(expander, form, 1));
    return new_node(expander, NODE_IF, test, rest, new_constant(expander, FALSE), NULL);
}

static struct node *expand_or(struct expander *expander, value form) {
    if (after(expander, form, 1) == NIL) return new_constant(expander, FALSE);
    struct node *test = expand_part(expander, form, 1);
    if (after(expander, form, 2) == NIL) return test;
    return new_node(expander, NODE_OR, test, expand_or(expander, after(expander, form, 1)), NULL);
}

static struct node *match_any(struct expander *expander, struct variable *key, value data, value form) {
    require_list(expander, data, 1, MANY, form);
    struct node *test = NULL;
    for (; data != NIL; data = after(expander, data, 1)) {
        struct node *datum = new_constant(expander, part(expander, data, 0));
        struct node *match = new_inlined(expander, "eqv?", new_reference(expander, key), datum);
        test = test ? new_node(expander, NODE_OR, match, test, NULL) : match;
    }
    return test;
}

/* Those of a `case` if there is a key, and otherwise of a `cond`. */
static struct node *expand_clauses(struct expander *expander, struct variable *key, value clauses, value form) {
    check_nesting(expander->vm);
    if (clauses == NIL) return new_constant(expander, UNSPECIFIED);
    value clause = part(expander, clauses, 0);
    value others = after(expander, clauses, 1);
    intptr_t length = require_list(expander, clause, key ? 2 : 1, MANY, form);
    if (begins_with(expander, clause, "else")) {
        if (others != NIL || length < 2) fail_for_syntax(expander, form);
        return expand_sequence(expander, after(expander, clause, 1));
    }
    struct node *test =
        key ? match_any(expander, key, part(expander, clause, 0), form) : expand_part(expander, clause, 0);
    if (length == 1) return new_node(expander, NODE_OR, test, expand_clauses(expander, key, others, form), NULL);
    struct variable *tested = NULL;
    struct node *then;
    if (!key && length == 3 && is_keyword(expander, part(expander, clause, 1), "=>")) {
        tested = new_variable(expander, FALSE, test);
        test = new_reference(expander, tested);
        then = new_node(expander, NODE_CALL, expand_part(expander, clause, 2), new_reference(expander, tested), NULL);
    } else {
        then = expand_sequence(expander, after(expander, clause, 1));
    }
    struct node *otherwise = expand_clauses(expander, key, others, form);
    return new_bind(expander, tested, new_node(expander, NODE_IF, test, then, otherwise, NULL));
}

static struct node *expand_cond(struct expander *expander, value form) {
    return expand_clauses(expander, NULL, after(expander, form, 1), form);
}

static struct node *expand_case(struct expander *expander, value form) {
    struct variable *key = new_variable(expander, FALSE, expand_part(expander, form, 1));
    return new_bind(expander, key, expand_clauses(expander, key, after(expander, form, 2), form));
}

static struct node *expand_quote(struct expander *expander, value form) {
    return new_constant(expander, part(expander, form, 1));
}

static struct node *expand_begin(struct expander *expander, value form) {
    return expand_sequence(expander, after(expander, form, 1));
}

const struct special_form special_forms[] = {
    {"quote", expand_quote, 1, 1},
    {"begin", expand_begin, 0, MANY},
    {"lambda", expand_lambda, 2, MANY},
    {"define", refuse_definition, 0, MANY},
    {"set!", expand_set, 2, 2},
    {"let", expand_let, 2, MANY},
    {"let*", expand_let_star, 2, MANY},
    {"letrec", expand_letrec, 2, MANY},
    {"letrec*", expand_letrec, 2, MANY},
    {"do", expand_do, 2, MANY},
    {"if", expand_if, 2, 3},
    {"when", expand_when, 2, MANY},
    {"unless", expand_unless, 2, MANY},
    {"and", expand_and, 0, MANY},
    {"or", expand_or, 0, MANY},
    {"cond", expand_cond, 1, MANY},
    {"case", expand_case, 2, MANY},
    {0},
};
