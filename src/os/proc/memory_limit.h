/* How much memory the system lets this process have. */
#pragma once

#include <stddef.h>

/* In bytes: the least of RLIMIT_AS and of the limits on the process's cgroup and those above it; or SIZE_MAX. */
size_t os_memory_limit(void);
