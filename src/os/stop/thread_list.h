/* Finds each of the program's threads once, though they start and exit meanwhile. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

bool thread_is_alone(void);

/* For a thread that knows that the main one has exited. */
bool thread_is_last(void);

/* False after unshare(CLONE_NEWPID), when a helper process would be the new namespace's init, and take it along. */
bool children_share_pid_namespace(void);

/* For the thread that is to go on running. False if /proc cannot list this process. */
bool thread_list_prepare(void);

struct stopper {
    bool (*stop)(int tasks, int id); /* `tasks` is the process's open folder of threads, in /proc */
    bool (*await)(void);
    size_t (*count_held)(void); /* null, or how many can neither run the program nor leave the list */
};

/* Calls `stop` for each other thread that will run the program's code, and `await` after each pass over the list. It
 * ends once all the others are held, or with a pass that starts with all of those stopped and finds no more. False if
 * either call was, or if the list cannot be read or never settles. A helper may call this. */
bool thread_list_stop_each(const struct stopper *stopper);

/* Whether the thread will run no more of the program: it has exited, is about to, or is the kernel's own worker. */
bool thread_is_gone(int id);
