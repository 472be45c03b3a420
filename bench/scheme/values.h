/* How values are represented. The low bits of a word say what it is:
 *
 *   ...1  fixnum     0100  pair      0010  (), #t, #f and the like    0000  any other object,
 *   1000  flonum     1100  closure   0110  primitive                        which begins with its type
 *                                    1010  character
 *
 * So the commonest objects need no header of the interpreter's, on any collector. */
#pragma once

#include <pthread.h>

#include "scheme/heap.h"

enum tag { TAG_OTHER = 0, TAG_PAIR = 4, TAG_FLONUM = 8, TAG_CLOSURE = 12, TAG_PRIMITIVE = 6, TAG_CHARACTER = 10 };

#define FALSE ((value)0x02)
#define TRUE ((value)0x12)
#define NIL ((value)0x22)
#define UNSPECIFIED ((value)0x32)
#define ABSENT ((value)0x42) /* an unbound variable, a missing key or the end of input. No program can hold it */

#define FIXNUM_MAX (INTPTR_MAX / 2)
#define FIXNUM_MIN (INTPTR_MIN / 2)

enum type {
    TYPE_PAIR,
    TYPE_FLONUM,
    TYPE_CLOSURE,
    TYPE_BOX,
    TYPE_CODE,
    TYPE_SYMBOL,
    TYPE_STRING,
    TYPE_VECTOR,
    TYPE_TABLE,
    TYPE_ENTRY,
    TYPE_THREAD,
    TYPE_CHANNEL,
    TYPE_MUTEX,
    TYPE_WORLD,
    TYPE_COUNT,
};

extern const struct pac_layout layouts[TYPE_COUNT];

struct pair {
    value car;
    value cdr;
};

/* Flat: it has a copy of each variable that it uses, or that variable's box if anything assigns to it. */
struct closure {
    value code;
    value captured[];
};

struct box {
    value content;
};

struct code {
    const uint32_t *instructions; /* never freed, so that a return address needs no care */
    int32_t arity;                /* with a rest parameter, -1 less the number of the others */
    uint32_t frame_words;         /* the most that it has on the value stack */
    value name;
    value constants[];
};

struct symbol {
    uint32_t type;
    uint16_t special_form; /* these two count from 1 in the compiler's tables */
    uint16_t inlined;
    value name;
    value global;
};

/* Immutable bytes, with a zero after them. */
struct string {
    uint32_t type;
    uint32_t length;
    char text[];
};

struct vector {
    uint32_t type;
    uint32_t length;
    value items[];
};

enum table_kind { TABLE_EQV, TABLE_EQUAL, TABLE_WEAK };

struct table {
    uint32_t type;
    enum table_kind kind;
    size_t count;
    value buckets; /* a vector of chains that end in null. Its length is a power of two */
};

struct entry {
    value key; /* in a weak table, an ephemeron that holds the datum too */
    value datum;
    value next;
};

/* An object that has one of these is pinned, since the kernel knows them by their addresses. */
struct monitor {
    pthread_mutex_t lock;
    pthread_cond_t changed;
};

struct thread {
    uint32_t type;
    value thunk;  /* ABSENT once the thread has taken it */
    value result; /* ABSENT until the thread ends */
    struct monitor monitor;
};

struct channel {
    uint32_t type;
    value first; /* a list of the messages that wait */
    value last;
    struct monitor monitor;
};

struct mutex {
    uint32_t type;
    pthread_mutex_t lock;
};

/* What all threads have in common. It is the first word of each value stack. */
struct world {
    value symbols;  /* a table, by name */
    value newcomer; /* the thread that is starting */
};

/* Aligned so as to leave room for a tag. */
struct __attribute__((aligned(16))) primitive {
    const char *name;
    value (*function)(struct vm *vm, const value *arguments, size_t count);
    size_t least;
    size_t most;
};

static inline value fixnum(intptr_t number) {
    return (value)number << 1 | 1;
}

static inline intptr_t fixnum_of(value word) {
    return (intptr_t)word >> 1;
}

static inline bool is_fixnum(value word) {
    return word & 1;
}

static inline value boolean(bool truth) {
    return truth ? TRUE : FALSE;
}

static inline value character(unsigned char byte) {
    return (value)byte << 4 | TAG_CHARACTER;
}

static inline unsigned char character_of(value word) {
    return (unsigned char)(word >> 4);
}

static inline bool has_tag(value word, enum tag tag) {
    return (word & TAG_MASK) == tag;
}

static inline bool has_type(value word, enum type type) {
    return has_tag(word, TAG_OTHER) && *(const uint32_t *)word == type;
}

static inline bool is_pair(value word) {
    return has_tag(word, TAG_PAIR);
}

static inline bool is_procedure(value word) {
    return has_tag(word, TAG_CLOSURE) || has_tag(word, TAG_PRIMITIVE);
}

static inline struct pair *pair_of(value word) {
    return (struct pair *)(word - TAG_PAIR);
}

static inline struct closure *closure_of(value word) {
    return (struct closure *)(word - TAG_CLOSURE);
}

static inline const struct primitive *primitive_of(value word) {
    return (const struct primitive *)(word - TAG_PRIMITIVE);
}

static inline double flonum_of(value word) {
    return *(const double *)(word - TAG_FLONUM);
}

static inline struct symbol *symbol_of(value word) {
    return (struct symbol *)word;
}

static inline struct string *string_of(value word) {
    return (struct string *)word;
}

static inline struct vector *vector_of(value word) {
    return (struct vector *)word;
}

static inline struct world *world_of(struct vm *vm) {
    return (struct world *)vm->stack[0];
}

ALWAYS_INLINE value car(struct vm *vm, value pair) {
    return heap_load(vm, &pair_of(pair)->car);
}

ALWAYS_INLINE value cdr(struct vm *vm, value pair) {
    return heap_load(vm, &pair_of(pair)->cdr);
}

ALWAYS_INLINE void set_cdr(struct vm *vm, value pair, value rest) {
    heap_store(vm, pair_of(pair), &pair_of(pair)->cdr, rest);
}

ALWAYS_INLINE struct code *code_of(struct vm *vm, value closure) {
    return (struct code *)heap_load(vm, &closure_of(closure)->code);
}

static inline const char *name_of(struct vm *vm, value symbol) {
    return string_of(heap_load(vm, &symbol_of(symbol)->name))->text;
}

ALWAYS_INLINE value cons(struct vm *vm, value first, value rest) {
    struct pair *pair = heap_new(vm, TYPE_PAIR, sizeof *pair, 0, true);
    *pair = (struct pair){first, rest};
    return (value)pair + TAG_PAIR;
}

ALWAYS_INLINE value new_flonum(struct vm *vm, double number) {
    double *flonum = heap_new(vm, TYPE_FLONUM, sizeof *flonum, 0, false);
    *flonum = number;
    return (value)flonum + TAG_FLONUM;
}

static inline bool is_eqv(value one, value other) {
    return one == other ||
           (has_tag(one, TAG_FLONUM) && has_tag(other, TAG_FLONUM) && flonum_of(one) == flonum_of(other));
}

/* With null for `text`, the caller fills it. */
value new_string(struct vm *vm, const char *text, size_t length);
value new_vector(struct vm *vm, size_t length, value fill);
value new_list(struct vm *vm, const value *items, size_t count);
value new_world(struct vm *vm);
value list_to_vector(struct vm *vm, value list);
value intern(struct vm *vm, const char *name, size_t length);
struct symbol *symbol_named(struct vm *vm, const char *name);

/* -1 if it is not a proper list. */
intptr_t list_length(struct vm *vm, value list);
bool is_equal(struct vm *vm, value one, value other);

/* Builds a list from its front. It must be a C local. */
struct list_builder {
    value first;
    value last;
};

#define EMPTY_BUILDER ((struct list_builder){NIL, NIL})

void list_add(struct vm *vm, struct list_builder *list, value item);
value list_finish(struct vm *vm, struct list_builder *list, value tail);
