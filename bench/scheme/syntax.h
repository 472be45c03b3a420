/* The compiler has two passes. The expander checks a form, resolves its variables, and reduces its special forms to a
 * tree of a few kinds. The generator turns that tree into bytecode.
 *
 * The tree is in malloc's memory, where no collector is asked to look. So the values that it needs are pushed on the
 * value stack, and it holds their places. */
#pragma once

#include "scheme/values.h"

struct variable {
    size_t name;              /* a place */
    struct variable *outer;   /* the next in scope */
    struct variable *sibling; /* the next that the same form binds */
    struct node *initial;     /* null for a parameter */
    size_t uses;
    bool is_assigned;  /* and so is in a box */
    bool is_recursive; /* `initial` can see it */
    struct node *loop; /* that a call of it repeats, if it names one and no closure */

    struct function *owner; /* these two are the generator's */
    intptr_t slot;
};

enum node_kind {
    NODE_CONSTANT,   /* datum */
    NODE_GLOBAL,     /* datum */
    NODE_SET_GLOBAL, /* datum; the value */
    NODE_DEFINE,     /* datum; the value */
    NODE_LOCAL,      /* variable */
    NODE_SET_LOCAL,  /* variable; the value */
    NODE_IF,         /* a test and two branches */
    NODE_OR,         /* two alternatives */
    NODE_SEQUENCE,   /* one step or more */
    NODE_BIND,       /* variable and its siblings; the body */
    NODE_LOOP,       /* likewise */
    NODE_LAMBDA,     /* likewise, with datum as its name, and has_rest */
    NODE_CALL,       /* the procedure and its arguments */
    NODE_INLINED,    /* inlined; its arguments */
};

/* A procedure that is a few instructions. They end at the first zero. */
struct inlined {
    const char *name;
    size_t arity;
    uint32_t instructions[3];
};

struct node {
    enum node_kind kind;
    struct node *first; /* its parts, linked by `next` */
    struct node *next;
    size_t datum; /* a place */
    struct variable *variable;
    const struct inlined *inlined;
    bool has_rest;

    size_t head; /* the generator's, for a loop: its first instruction and its first slot */
    intptr_t slot;
};

struct expander {
    struct vm *vm;
    struct variable *scope;
    struct allocation *allocations;
    bool is_prelude;
};

/* Gives the special forms and the inlined procedures their meanings. */
void define_syntax(struct vm *vm);

/* Returns a procedure of no arguments that evaluates the form. Defining or assigning the name of an inlined procedure
 * ends its inlining in the code that follows, except within the prelude. */
value compile(struct vm *vm, value form, bool is_prelude);

/* `lambda` must capture nothing. */
value generate_procedure(struct vm *vm, struct node *lambda);

/* What follows is shared by the expander's two files: expander.c, and forms.c for the special forms. */

struct special_form {
    const char *name;
    struct node *(*expand)(struct expander *expander, value form);
    intptr_t least; /* operands */
    intptr_t most;
};

extern const struct special_form special_forms[];

_Noreturn void fail_for_syntax(struct expander *expander, value form);

/* The parts end with null. */
__attribute__((sentinel)) struct node *new_node(struct expander *expander, enum node_kind kind, ...);
struct node *new_datum_node(struct expander *expander, enum node_kind kind, value datum, struct node *part);
struct node *new_constant(struct expander *expander, value datum);
struct node *new_reference(struct expander *expander, struct variable *variable);
struct node *new_inlined(struct expander *expander, const char *name, struct node *left, struct node *right);

/* With FALSE for a name, nothing can refer to it but by new_reference. It is not in scope until it is declared. */
struct variable *new_variable(struct expander *expander, value name, struct node *initial);
void declare(struct expander *expander, struct variable *siblings);
struct variable *look_up(struct expander *expander, value name);

/* Whether it is this symbol, and no variable hides it. */
bool is_keyword(struct expander *expander, value datum, const char *name);

struct node *expand(struct expander *expander, value form);

/* Links the nodes of a proper list of forms. */
struct node *expand_each(struct expander *expander, value forms);
struct node *expand_top_level(struct expander *expander, value form);
