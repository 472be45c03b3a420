/* Kinds of block, and how each is traced.
 *
 * The four kinds that libgc starts with are bits of a block's state. Any other block is CUSTOM: it starts with a prefix
 * that says where its pointers are, and the program's object follows that. */
#pragma once

#include "gc/space/state.h"
#include "libgc.h"

/* The numbers are part of libgc's interface. */
enum { KIND_ATOMIC, KIND_NORMAL, KIND_UNCOLLECTABLE, KIND_ATOMIC_UNCOLLECTABLE, KIND_TYPED, FIRST_NEW_KIND };

/* All zero while the block is being made, which describes no pointers. */
struct prefix {
    GC_descr descriptor;
    uint64_t kind : 8;
    uint64_t stride : 56; /* bytes after which the descriptor repeats, or 0 */
};

static inline size_t prefix_size(block_state state) {
    return state & CUSTOM ? sizeof(struct prefix) : 0;
}

/* These end the program, and name the caller, if there is no such kind. */
block_state kind_state(unsigned kind, const char *caller);
struct prefix kind_prefix(unsigned kind, size_t object_size);

/* Call before the first block with a prefix. */
void kinds_allow_prefixes(void);

/* For CUSTOM blocks. The first reads only the prefix, so the block may be dead. The second marks nothing itself. */
bool kinds_may_have_procedure(const void *block);
void kinds_call_procedures(void *block);

bool kinds_have_disclaimers(void);

/* For each CUSTOM block that is not marked: first the one, and once that marking has finished, the other. */
void kinds_keep_contents(void *block, void *unused);
void kinds_ask_disclaimer(void *block, void *unused);

/* While marking: marks what a block points to, and not the block. With `ignores_self`, also not by way of a pointer
 * from it to itself. */
void kinds_mark_contents(struct collected_block block, bool ignores_self);
