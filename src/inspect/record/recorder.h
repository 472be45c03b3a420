/* The mode that charges blocks to the stacks that allocated them.
 *
 * An allocation walks its stack, adds to that stack's account, and leaves the account's number in the block's record. A
 * free reads the record and subtracts. Totals are kept in the process, with no log of events, so memory follows the
 * number of stacks and not the length of the run. */
#pragma once

#include <stdbool.h>

/* From the constructor, once the unwinder's rules are open. The first is false if there is no memory. */
bool recorder_prepare(void);
void recorder_start(void);

/* In a forked child, which would otherwise sample just as its siblings do. */
void recorder_reseed(void);

/* The block that `address` points into, if any, is no leak, nor is what it leads to. */
void recorder_ignore(const void *address);

/* Enters or leaves, by 1 or -1, a stretch in which the calling thread's new blocks are ignored. They nest. False if it
 * is in none that it could leave. */
bool recorder_change_ignoring(int change);
