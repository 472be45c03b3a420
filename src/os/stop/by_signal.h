/* Stops threads with a signal, whose frame puts their registers on their stacks. */
#pragma once

#include "os/stop/world.h"

/* One that libc keeps for itself, for setuid in glibc. So a program can neither block it, wait for it nor take it over
 * through libc, and libc's own helper threads leave it open. */
#define STOP_SIGNAL 33

/* Installs the handler, which passes on what is not ours to libc's. Tells whether it runs on the signal stack. */
bool stop_signal_install(bool *changes_stack);

/* The thread list is prepared. On failure no thread stays stopped. */
bool signal_stop(struct world *world);
bool signal_is_holding(void);
void signal_resume(void);
