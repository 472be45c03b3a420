/* Finds the pointers that a scan of aligned words misses: those at any other offset, as in packed structures and
 * generated code, and those that libc has mangled in a jmp_buf.
 *
 * That is eight candidates for each word, so a vector prefilter goes first. The addresses in a stretch of the heap have
 * nearly the same bits 32 to 47, and the prefilter looks for those two bytes at 16 offsets at once. It is written in
 * the compiler's vector types, which become SSE2, NEON or plain code. A pointer's top 16 bits may be a tag, so only six
 * bytes count. */
#pragma once

#include "base/range.h"
#include "heap/slow/settings.h"
#include "os/protections.h"

/* Bytes of a pointer that count. A scan that goes piece by piece has to overlap them by one less. */
#define POINTER_BYTES 6

/* A program that calls pac_gc_malloc can keep its pointers aligned. One that only calls malloc has promised nothing. */
static inline bool sieve_is_needed(void) {
    return settings.options.gc != GC_OFF && settings.options.gc != GC_QUARANTINE;
}

/* `address` is within one of the bands, and was read from `place`. */
typedef void sieve_visitor(uintptr_t address, uintptr_t place, void *context);

struct sieve {
    struct range bands[2]; /* the window's zones, and the rest of the heap, which is far from those */
    struct pointer_guard guard;
};

/* For the heap as it is, which holds still. If it is not needed, its bands are empty and it finds nothing. */
struct sieve sieve_for_heap(void);

/* Reads nothing outside the range. */
void sieve_scan(const struct sieve *sieve, struct range range, sieve_visitor *visit, void *context);
