/* The one hook on libc's `syscall` and `prctl`. Through those a program can end a thread or the process, make a call
 * that needs one thread, or enter a sandbox, and each is passed to the module that has to know. */
#pragma once

/* Call once, with one thread, and after os_watch_endings. */
void os_watch_raw_calls(void);
