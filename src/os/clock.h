/* A cheap, coarse, monotonic clock. */
#pragma once

#include <stdint.h>

uint64_t os_milliseconds(void);
