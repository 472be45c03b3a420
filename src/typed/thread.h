/* What each thread keeps for typed blocks. It is in ordinary blocks, so all that it points to is reachable. */
#pragma once

#include "pacmalloc.h"
#include "typed/header.h"

/* Zero but for the link, and still TYPED. */
struct __attribute__((may_alias)) listed_block {
    uint64_t no_header[2];
    struct listed_block *next;
};

/* Begins a piece of scratch memory. */
struct scratch_piece {
    struct scratch_piece *previous;
    size_t size;
};

struct scratch_place {
    struct scratch_piece *piece;
    char *next;
    size_t left;
};

/* `members` has each block whose depth is this scope's. One that has died early keeps its memory until it leaves the
 * array, so that no block needs to know its place there. Every place past `count` is null. */
struct scope {
    struct header **members;
    size_t count;
    size_t capacity;
    size_t dead_bytes;
    pac_scope id;
    struct scratch_place scratch_before;
};

struct typed_thread {
    size_t list_room;        /* bytes; 0 keeps every list empty */
    struct scope *innermost; /* or null */
    size_t depth;
    bool is_direct;                          /* nothing has to see its small blocks come and go */
    struct listed_block *lists[CLASS_COUNT]; /* by size less one, in granules; the last is always empty */
    struct scope *scopes;                    /* a closed one keeps a short array for the next */
    size_t scope_capacity;
    struct scratch_place scratch;
    pac_scope last_id;
};

/* The thread's own, or no_typed_thread, which has no room and no scope, and is never written. */
extern HIDDEN THREAD_LOCAL struct typed_thread *typed_thread;
extern HIDDEN struct typed_thread no_typed_thread;

/* Call before the first block or scope, any number of times. */
void typed_start(void);

/* Gives the thread its own unless it has one. False if memory is short. */
bool typed_thread_start(void);
