/* Threads to be stopped. The busy ones keep lists that only they can reach, and check them all the time. */
#pragma once

#include <stdbool.h>

/* Set once collect_repeatedly has finished. */
extern _Atomic bool is_done;

void build_and_check_a_list(void);

/* Until enough lists have been checked. */
void collect_repeatedly(void);

/* The same beside three threads, which do that before each list. */
void collect_during(void (*action)(void));

void block_all_signals(void);

/* A thread's function. It waits in pause, where a stop always parks it, or with a null argument in a futex. */
void *sleep_for_ever(void *is_parked);

/* Waits until a thread has stored its id there and is asleep. */
long times_slept(const _Atomic int *id);
