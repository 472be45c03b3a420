/* The set of arenas, their locking, and which thread uses which. */
#pragma once

#include "heap/common/free_block.h"
#include "heap/medium/arena.h"

#define ARENA_MAX 64

/* A thread's seat at an arena. */
struct seat {
    uint8_t arena;
    uint8_t pressure; /* rises when the thread has to wait for the arena, and falls when it does not */
};

struct seat arenas_join(void);
void arenas_leave(struct seat seat);

/* In a forked child: clears every seat but this one, which may be null. */
void arenas_reseat_alone(const struct seat *seat);

/* The most arenas that threads are seated at from now on. */
void arenas_set_limit(size_t count);

/* As arena_allocate. With a null seat it uses the first arena. May move the seat to a quieter one. */
void *arenas_allocate(struct seat *seat, size_t size, size_t alignment, struct zeroes *zeroes);

/* Also carves up to `*more` chunks of the same size after the block's, and sets `*more` to how many. */
void *arenas_allocate_with_more(struct seat *seat, size_t size, size_t *more);

/* The last resort: tries every arena. */
void *arenas_allocate_anywhere(size_t size, size_t alignment, struct zeroes *zeroes);

void arenas_free(struct chunk *chunk);

/* Frees a list of blocks, taking a lock once for each stretch that is of one arena. */
void arenas_free_list(struct free_block *first);

bool arenas_resize(struct chunk *chunk, size_t least, size_t wanted);

/* A watched chunk may be neither freed nor resized. */
void arenas_set_watched(struct chunk *chunk, bool watched);

void arenas_give_up_units(void);
size_t arenas_discard_free_pages(void);

struct arena_usage {
    size_t chunk_bytes; /* of chunks in use, those on quick lists included */
    size_t free_chunks;
};

struct arena_usage arenas_usage(void);

/* The second visits only the open arenas, so the seating lock must be held for it. */
void arenas_visit_seating_lock(lock_visitor *visit, void *context);
void arenas_visit_locks(lock_visitor *visit, void *context);

/* The caller holds every lock. */
const char *arenas_check(size_t *unit_count);
