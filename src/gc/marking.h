/* Marks every collected block that a root, an ordinary block or a watch leads to. */
#pragma once

#include "os/stop/world.h"

/* Within a trace job. Returns null, or else why the marks are not to be trusted. */
const char *mark_reachable(const struct world *world);
