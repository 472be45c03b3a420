/* Disappearing links: words that are cleared when an object dies. A short link goes before finalization is thought of,
 * and a long one only once no finalizer can bring the object back.
 *
 * A program reads a link with a plain load, which a snapshot would not see. So while there is one, marking is done in a
 * full stop, where these functions are called. */
#pragma once

#include <stdbool.h>

bool links_exist(void);

void links_clear_short(void);

/* Once all marking is done. Also forgets the links that lie in dead objects. */
void links_clear_long(void);

/* Of short links, and of long ones. */
void links_count(unsigned long counts[2]);
