/* Monotonic clocks. */
#pragma once

#include <stdint.h>

/* Nanoseconds. */
#define MILLISECOND UINT64_C(1000000)
#define SECOND UINT64_C(1000000000)

/* Coarse, and never a system call where there is a vDSO. */
uint64_t os_milliseconds(void);

uint64_t os_nanoseconds(void);
