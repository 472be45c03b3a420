/* The gaps that one thread sees in its own progress, whatever their cause. */
#pragma once

/* Call every few microseconds of work. */
void stalls_note_progress(void);

void stalls_print(void);
