/* Disappearing links: words that are cleared when an object dies. A short link goes before finalization is thought of,
 * and a long one only once no finalizer can bring the object back.
 *
 * A program reads a link with a plain load, which a snapshot would not see, and may store what it has read anywhere.
 * So only a full stop can tell that an object has died. A snapshot keeps whatever a link leads to. */
#pragma once

#include "gc/space/verdict.h"

size_t links_total(void);

/* These two are for a full stop, and return how many links they have cleared. */
size_t links_clear_short(void);

/* Once all marking is done. Also forgets the links that lie in dead objects. */
size_t links_clear_long(void);

/* Before a snapshot is taken. */
void links_note_snapshot(void);

/* In the snapshot. The first marks every link's object, and returns how many were not marked yet. The second comes once
 * all marking is done, and lists the links that lie in dead objects. */
size_t links_keep_objects(void);
struct word_span links_list_dangling(struct verdict *verdict);

/* Takes that list, before the sweep. */
void links_forget(struct word_span dangling);

/* Of short links, and of long ones. */
void links_count(unsigned long counts[2]);
