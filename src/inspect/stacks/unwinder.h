/* Walks one thread's stack. Most of a stack is the same as at the last allocation, so the unwinder remembers that one,
 * and on reaching a frame of it only checks that the return addresses beyond are still in place. */
#pragma once

#include "inspect/stacks/call_sites.h"

/* Frames. Of a deeper stack, the innermost are kept. */
#define STACK_DEPTH_MAX 512

struct stack_level {
    const struct call_site *site;
    uintptr_t pc;
    uintptr_t sp;
    uintptr_t fp;
    uintptr_t fp_slot; /* where `fp` was read from, or 0 if it was still in its register */
    uintptr_t pc_slot; /* where the caller's pc was read from, or 0 if that place can change */
    uint32_t stack;    /* the user's: it stays with the level */
    bool needs_more;   /* it is not enough to check `pc_slot`: the frame hangs on `fp`, or its module may go */
};

/* A thread's own copy of a rule of the usual kind: a frame of fixed size, in code that stays loaded. The last two
 * offsets are from the caller's stack pointer. */
struct plain_rule {
    uintptr_t pc;
    const struct call_site *site;
    int32_t sp_offset;
    int16_t pc_offset;
    int16_t fp_offset; /* 0 if the frame leaves that register alone */
};

#define PLAIN_RULE_BITS 10

/* Starts zeroed. */
struct unwinder {
    size_t depth;
    bool was_cut;
    struct range readable;                               /* of the stack; a wrong rule must not lead to a fault */
    struct plain_rule plain_rules[1 << PLAIN_RULE_BITS]; /* by hash */
    struct stack_level levels[STACK_DEPTH_MAX];          /* the outermost first */
};

/* Fills `levels`, and returns how many of them are unchanged from the last walk. */
size_t unwinder_walk(struct unwinder *unwinder, const struct registers *start);

/* Unwinds past the frames of pacmalloc and libc, as far as the rules are known. */
void unwinder_reach_program(struct registers *registers);
