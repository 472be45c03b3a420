/* Finds each of the program's threads once, though they start and exit meanwhile. */
#pragma once

#include <stdbool.h>

bool thread_is_alone(void);

/* For a thread that knows that the main one has exited. */
bool thread_is_last(void);

/* False after unshare(CLONE_NEWPID), when a helper process would be the new namespace's init, and take it along. */
bool children_share_pid_namespace(void);

/* For the thread that is to go on running. False if /proc cannot list this process. */
bool thread_list_prepare(void);

/* Calls `stop` for each other thread that will run the program's code, and `await` after each pass over the list. A
 * pass that starts with all of those stopped and finds no more ends it. False if either was, or if the list cannot be
 * read or never settles. A helper may call this. */
bool thread_list_stop_each(bool (*stop)(int id), bool (*await)(void));

/* Whether the thread will run no more of the program: it has exited, is about to, or is the kernel's own worker. */
bool thread_is_gone(int id);
