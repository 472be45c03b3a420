/* The instructions of a stack machine with an accumulator. One is 32 bits: an opcode in the low 8, and a signed
 * operand.
 *
 * A frame is | procedure | arguments | variables and temporaries |, and slots count from its first argument. Each word
 * below the top is a live value, which is what lets the stack be reported as precise roots. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Each fetches into the accumulator, and is followed in the numbering by a form that also pushes. */
#define FETCHES(X) X(IMMEDIATE) X(CONSTANT) X(GLOBAL) X(LOCAL) X(CAPTURED) X(LOCAL_CAR) X(LOCAL_CDR)

/* Each takes a popped value and the accumulator. It is followed in the numbering by forms that take the accumulator
 * and a slot, and the accumulator and an immediate. */
// clang-format off
#define BINARIES(X)                                                                        \
    X(ADD) X(SUBTRACT) X(MULTIPLY) X(QUOTIENT) X(REMAINDER) X(MODULO)                      \
    X(SAME) X(BELOW) X(ABOVE) X(AT_MOST) X(AT_LEAST) X(EQ) X(EQV)                          \
    X(CONS) X(SET_CAR) X(SET_CDR) X(VECTOR_REF)

#define OTHERS(X)                                                                          \
    X(PUSH)                                                                                \
    X(DROP)       /* so many values */                                                     \
    X(BOX)        /* replaces the value in a slot by a box that holds it */                \
    X(UNBOX)      /* the operand is the constant that names the variable */                \
    X(SET_BOX)    /* which is popped */                                                    \
    X(SET_GLOBAL) X(DEFINE)                                                                \
    X(JUMP) X(JUMP_IF_FALSE) X(JUMP_IF_TRUE) /* counting from the next instruction */      \
    X(REPEAT)     /* pushes, and moves so many values down. A slot and a jump follow it */ \
    X(CLOSURE)    /* of the code in the accumulator, and so many popped values */          \
    X(CALL) X(TAIL_CALL) /* each pushes, and calls with so many arguments */               \
    X(TAIL_APPLY) /* a tail call with the list in the accumulator */                       \
    X(RETURN) X(HALT)                                                                      \
    X(CAR) X(CDR) X(IS_PAIR) X(IS_NULL) X(IS_SYMBOL) X(NOT) X(VECTOR_SET)
// clang-format on

#define FETCH_OPCODES(name) OP_##name, OP_PUSH_##name,
#define BINARY_OPCODES(name) OP_##name, OP_##name##_LOCAL, OP_##name##_IMMEDIATE,
#define OTHER_OPCODE(name) OP_##name,

enum opcode { OTHERS(OTHER_OPCODE) FETCHES(FETCH_OPCODES) BINARIES(BINARY_OPCODES) };

enum { AND_PUSH = 1, WITH_LOCAL = 1, WITH_IMMEDIATE = 2 };
enum { OPERAND_MAX = (1 << 23) - 1, PROCEDURE_SLOT = -1 };

#define INSTRUCTION(opcode, operand) ((uint32_t)(opcode) | (uint32_t)(operand) << 8)

static inline enum opcode opcode_of(uint32_t instruction) {
    return (enum opcode)(instruction & 0xff);
}

static inline intptr_t operand_of(uint32_t instruction) {
    return (int32_t)instruction >> 8;
}

static inline bool is_plain_fetch(enum opcode opcode) {
    return opcode >= OP_IMMEDIATE && opcode < OP_ADD && (opcode - OP_IMMEDIATE) % 2 == 0;
}

static inline bool is_binary(enum opcode opcode) {
    return opcode >= OP_ADD && (opcode - OP_ADD) % 3 == 0;
}
