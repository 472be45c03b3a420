/* The lines that stats=1 prints at exit: one for the heap, and one for each of the collector, the quarantine and the
 * types that are in use. They are built without the heap, and so leave the figures as they are. */
#pragma once

void summary_print(void);
