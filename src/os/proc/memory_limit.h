/* How much memory the system lets this process have. */
#pragma once

#include <stddef.h>

/* In bytes, or SIZE_MAX: RLIMIT_AS, and the least of the limits on the process's cgroup and those above it. */
size_t os_address_limit(void);
size_t os_cgroup_limit(void);
