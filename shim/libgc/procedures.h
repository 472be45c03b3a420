/* The program's mark procedures. They only ever run in the process itself, with its threads stopped: in a snapshot one
 * would find its files unmapped, and what it wrote would be lost.
 *
 * So before a snapshot is taken, each is called for all of its objects, dead or alive, and what it pushes is recorded.
 * The snapshot replays the record of each object that it reaches. The caller holds the lock. */
#pragma once

#include "base/range.h"
#include "libgc.h"

/* One of the numbers that libgc reserves stands for a long bitmap, whose address is its environment. */
#define LONG_BITMAP_PROCEDURE (GC_RESERVED_MARK_PROCS - 1)

void procedures_set_reserved(unsigned index, GC_mark_proc procedure);

/* Gives `mark` the words that the procedure pushes for the object, unless they are being recorded. */
void procedures_call(unsigned index, void *object, GC_word environment, void (*mark)(struct range words));

/* False unless a procedure is running. */
bool procedures_push(struct range words);

/* In a stop. `call_all` makes the calls. False if the record is of no use. It is replayed until the pause ends. */
bool procedures_record(void (*call_all)(void));
void procedures_end_pause(void);

/* There are no marks while procedures are recorded, so once one has asked for a mark, they cannot be. */
void procedures_note_query(void);
bool procedures_can_be_recorded(void);
