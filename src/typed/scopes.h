/* Each thread's open scopes, their members and their scratch memory. What fails sets errno. */
#pragma once

#include "typed/thread.h"

/* Each scope keeps a place for the result of one inside it, so that closing cannot fail. */
#define PLACES_PER_MEMBER 2

ALWAYS_INLINE bool scope_has_room(const struct scope *scope) {
    return scope->count + PLACES_PER_MEMBER <= scope->capacity;
}

bool scope_make_room(struct scope *scope);

ALWAYS_INLINE void scope_add(struct typed_thread *thread, size_t depth, struct header *header) {
    struct scope *scope = &thread->scopes[depth - 1];
    scope->members[scope->count++] = header;
    header->depth = (uint16_t)depth;
}

/* 0 on failure. */
pac_scope scopes_open(void);

/* `result` may be null. */
void scopes_close(pac_scope id, struct header *result);

/* A scope is open. */
void *scopes_scratch(struct typed_thread *thread, size_t size);

/* For a member that has been taken apart before its scope has closed. */
void scopes_note_death(struct header *header);

/* Closes them all, and frees what they have kept. */
void scopes_end_thread(struct typed_thread *thread);

/* Null, or the first broken rule. For the thread's own. */
const char *scopes_check(const struct typed_thread *thread);
