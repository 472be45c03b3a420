/* Two defences that would hide pointers from a tracer: libc's pointer guard, and the processor's protection keys. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* glibc mangles some of the registers in a jmp_buf: an exclusive or with a secret, and then a rotation. */
struct pointer_guard {
    bool is_used;
    unsigned rotation; /* bits, to the left */
    uintptr_t secret;
};

struct pointer_guard os_pointer_guard(void);

static inline uintptr_t rotate_left(uintptr_t word, unsigned bits) {
    return word << bits % 64 | word >> (64 - bits) % 64;
}

static inline uintptr_t demangle_pointer(struct pointer_guard guard, uintptr_t word) {
    return rotate_left(word, 64 - guard.rotation) ^ guard.secret;
}

/* Lets the calling thread, and the helpers and snapshots that it starts, read and write memory under every key. Returns
 * the rights to restore. One thread at a time may call. */
uint64_t os_open_protection_keys(void);
void os_restore_protection_keys(uint64_t rights);
