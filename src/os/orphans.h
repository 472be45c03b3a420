/* The command is a subreaper, so that it can wait for daemons. But a process may wait for its parent's end by polling
 * for `getppid() == 1`, and so one that the command has adopted is given that answer. */
#pragma once

/* Call once, with one thread. `program` is the id of the command's only true child. */
void os_hide_adoption(int program);

/* Call in each process, with the id that the command has there. */
void os_note_adopter(int command);
