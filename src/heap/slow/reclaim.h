/* Sweeps: the occasions on which cached and idle memory is taken back although it fits the budget. There is no helper
 * thread, so they run on the slow path. `cache` is the caller's own, which it has entered, or null. */
#pragma once

#include "heap/threads/threads.h"

/* Once a period, gives the kernel what has lain unused since the last sweep. Call now and then. */
void reclaim_if_due(struct thread_cache *cache);

/* For a thread that has helped to free a large structure of another's. Those that did so before it may have gone to
 * sleep with a few of its blocks cached, each of which keeps a slab. */
void reclaim_in_teardown(struct thread_cache *cache);

/* Before the heap grows past its mark: puts what has lain unused where the caller can have it. False if another thread
 * is sweeping. */
bool reclaim_before_peak(struct thread_cache *cache);

/* If that was not enough: gives the kernel the idle memory that could not serve a request of this size. */
void reclaim_make_way(struct shard *shard, size_t size);

/* Gives the kernel every free page within reach, and returns how many bytes. */
size_t reclaim_everything(struct thread_cache *cache);

/* The same, except for a program that asks again and again when there is next to nothing to give. */
size_t reclaim_on_request(struct thread_cache *cache);
