/* Drives the model in phases, as programs use a heap: they grow, free in bulk, trim, and grow again at other sizes.
 * Evenly mixed calls keep a heap near one size, so its memory seldom goes back to the kernel and returns as fresh,
 * which is where a heap's beliefs about memory go wrong.
 *
 * Any bytes are a script, so a fuzzer and a seeded test share this code. Some phases run on other threads, but only one
 * thread runs at a time, so a script always makes the same calls in the same order. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Bytes of a script that describe one phase. */
#define PHASE_SIZE 8

/* Runs the script, with the heap's checker after each phase, and frees everything. Call model_set_up first. */
void phases_run(const uint8_t *script, size_t size);
