/* A second thread that does what it is told, and otherwise sleeps with no stale pointer about it. */
#pragma once

#include <stdint.h>

/* Starts the thread if need be, and returns once it has run `errand`. */
void on_other_thread(void (*errand)(uintptr_t argument), uintptr_t argument);
