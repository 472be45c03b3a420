/* Stops threads with a signal, whose frame puts their registers on their stacks. */
#pragma once

#include "os/stop/world.h"

/* The census is open. On failure no thread stays stopped. */
bool signal_stop(struct world *world);
void signal_resume(void);
