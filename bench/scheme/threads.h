/* Threads, channels and mutexes.
 *
 * A thread's first references come to it through the heap's shared value, which is the world. Sharing the world shares
 * every symbol, global and piece of code, and makes stores to them dearer. So that waits for the first `spawn`. */
#pragma once

#include "scheme/values.h"

/* As pthread_mutex_lock, but no collection waits for it. */
int acquire(struct vm *vm, pthread_mutex_t *lock);
