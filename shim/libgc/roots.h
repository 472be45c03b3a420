/* libgc's roots: static data, the threads' stacks and registers, and what the program adds or pushes. What malloc or
 * mmap has given it is none. The caller holds the lock. */
#pragma once

#include "os/stop/world.h"

/* Before a pause, with the loader's list of objects held. */
void roots_note_static_data(void);

/* In the pause, in the process itself: has the program push its other roots. */
void roots_ask_program(void);

/* After that, if a snapshot is to do the marking. False if none can. */
bool roots_ask_procedures(void);

/* After the pause. A program may count on being asked once for each start that it has been told of. */
void roots_end_pause(void);

/* As the client's find_roots. */
const struct scratch *roots_list(const struct world *world);
