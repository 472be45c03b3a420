/* The program's mark procedures. They only ever run in the process itself, with its threads stopped: in a snapshot one
 * would find its files unmapped, and what it wrote would be lost.
 *
 * So they are called before a snapshot is taken, and what they push are roots to it. But a procedure may count on its
 * object being reachable, or else follow pointers into memory that the program has released. A snapshot is therefore
 * taken only if a short search finds every such object, as it does Guile's threads. The caller holds the lock. */
#pragma once

#include "base/range.h"
#include "libgc.h"
#include "os/scratch.h"

/* One of the numbers that libgc reserves stands for a long bitmap, whose address is its environment. */
#define LONG_BITMAP_PROCEDURE (GC_RESERVED_MARK_PROCS - 1)

void procedures_set_reserved(unsigned index, GC_mark_proc procedure);

/* Gives `mark` the words that the procedure pushes for the object. In a snapshot it does nothing. */
void procedures_call(unsigned index, void *object, GC_word environment, void (*mark)(struct range words));

/* False unless a procedure is running. */
bool procedures_push(struct range words);

/* In a stop, before a snapshot. Gives `keep` all that the procedures push. False, and none has been called, unless each
 * of their objects is uncollectable, or a word in the ranges or in another such object points to its start. */
bool procedures_call_ahead(const struct scratch *ranges, void (*keep)(struct range words));
bool procedures_are_being_called_ahead(void);
void procedures_end_pause(void);

/* Whether one has been called since this was last asked. */
bool procedures_take_has_run(void);
