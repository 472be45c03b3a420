/* Learns from libunwind how to unwind a frame. One thread at a time may call. */
#pragma once

#include "os/unwind/registers.h"

/* Loads libunwind, and so allocates. Returns null, or else why not. */
const char *rules_open(void);

/* For the frame that `return_address` leads back to, in the object with this index. If there is no telling, the frame
 * is taken for the outermost. */
struct frame_rule rule_for(uintptr_t return_address, const uint8_t *frame_index);
