/* The set of shards, and which thread sits at which.
 *
 * A thread keeps its shard wherever the scheduler moves it, so its blocks stay apart from other threads'. There are
 * several shards for each processor before any two threads share one, and more open if threads then collide. */
#pragma once

#include "heap/shards/supply.h"

/* Call once. */
void seating_start(size_t processor_count);

/* The first shard, for threads that have no seat. */
struct shard *common_shard(void);

/* Null after the last. Shards are never removed, and a walk needs no lock. */
static inline struct shard *next_shard(const struct shard *shard) {
    return LOAD_ACQUIRE(&shard->next);
}

// NOLINTNEXTLINE(bugprone-macro-parentheses): a name that is declared cannot have them
#define FOR_EACH_SHARD(name) for (struct shard *name = common_shard(); name; name = next_shard(name))

struct seat seating_join(void);

/* A thread moves once it has had to wait for about one call in 16, for a good while. */
#define PRESSURE_TO_MOVE 192

void seating_move(struct seat *seat);

/* As mallopt's M_ARENA_MAX: the most shards that threads are seated at from now on. */
void seating_set_limit(size_t count);

/* In a forked child, of which `seat` is the only one, or null. Its heap has yet to prove that it wants huge pages. */
void seating_resume_in_child(const struct seat *seat);

void seating_visit_locks(lock_visitor *visit, void *context);
