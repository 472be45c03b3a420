/* Spreads the heap's growth over a concurrent cycle, so that it stays bounded and yet no allocation waits for long. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* However long the cycle takes, the heap grows by less than `room` bytes, but for a few big blocks. */
void throttle_start(size_t room, uint64_t expected_ns);

/* Call once for a request, before asking for its delay. */
void throttle_note_request(size_t bytes);

/* Nanoseconds until the heap may grow, by a request that has been noted. */
uint64_t throttle_delay(void);
