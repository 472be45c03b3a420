/* Counts the library's writes to cache lines of which the other core has a copy. The library is compiled for
 * ThreadSanitizer, which makes it announce each access, and is linked to these hooks in place of that runtime. The
 * program is not, so its own use of its blocks does not count. */
#include <stdio.h>

#include "base/bits.h"
#include "observers/core.h"
#include "observers/observer.h"

/* A direct-mapped table, in which neighbouring lines are neighbours. Lines that are a multiple of 1 GiB apart would
 * evict each other, so each GiB starts at a place of its own. */
enum { LINE_BITS = 24, LINES = 1 << LINE_BITS };

/* The line's number, and below it a bit for each core that has a copy. */
enum { CORE_BITS = 2, BOTH_CORES = 3 };
static _Atomic uint64_t copies[LINES];

/* Only the lines that have changed hands are written here. */
static _Atomic uint32_t shared_writes[LINES];

static void note_line(uint64_t line, bool is_write) {
    size_t index = (line + hash_to_bits(line >> LINE_BITS, LINE_BITS)) % LINES;
    uint64_t own = bit(this_core());
    uint64_t seen = copies[index];
    uint64_t others = seen >> CORE_BITS == line ? seen & BOTH_CORES & ~own : 0;
    uint64_t next = line << CORE_BITS | own | (is_write ? 0 : others);
    if (next != seen) copies[index] = next;
    if (is_write && others) shared_writes[index]++;
}

static void note(const volatile void *address, size_t size, bool is_write) {
    for (uint64_t line = (uintptr_t)address / CACHE_LINE; line * CACHE_LINE < (uintptr_t)address + size; line++)
        note_line(line, is_write);
}

void observer_begin(void) {
    for (size_t index = 0; index < LINES; index++) {
        if (shared_writes[index]) shared_writes[index] = 0;
    }
}

void observer_report(size_t calls) {
    size_t all = 0;
    size_t busiest = 0;
    for (size_t index = 0; index < LINES; index++) {
        all += shared_writes[index];
        busiest = max_size(busiest, shared_writes[index]);
    }
    printf("figure: shared writes per 1000 calls = %f\n", 1000.0 * (double)all / (double)calls);
    printf("figure: of them to the busiest line = %f\n", 1000.0 * (double)busiest / (double)calls);
}

/* The tables need no setting up. */
void __tsan_init(void) {
}

void __tsan_read_range(void *address, size_t size) {
    note(address, size, false);
}

void __tsan_write_range(void *address, size_t size) {
    note(address, size, true);
}

#define ACCESS_HOOK(name, size, is_write)     \
    void __tsan_##name##size(void *address) { \
        note(address, size, is_write);        \
    }

#define ACCESS_HOOKS(size)                   \
    ACCESS_HOOK(read, size, false)           \
    ACCESS_HOOK(write, size, true)           \
    ACCESS_HOOK(unaligned_read, size, false) \
    ACCESS_HOOK(unaligned_write, size, true)

ACCESS_HOOKS(1)
ACCESS_HOOKS(2)
ACCESS_HOOKS(4)
ACCESS_HOOKS(8)
ACCESS_HOOKS(16)

/* These do the operation as well, in the strongest order, and so leave out the last arguments, which name one. */
#define UPDATE_HOOK(bits, name)                                                                         \
    uint##bits##_t __tsan_atomic##bits##_##name(_Atomic uint##bits##_t *object, uint##bits##_t value) { \
        note(object, sizeof value, true);                                                               \
        return atomic_##name(object, value);                                                            \
    }

#define COMPARE_HOOK(bits, name)                                                                \
    bool __tsan_atomic##bits##_##name(_Atomic uint##bits##_t *object, uint##bits##_t *expected, \
                                      uint##bits##_t value) {                                   \
        note(object, sizeof value, true);                                                       \
        uint##bits##_t found = *expected;                                                       \
        bool is_swapped = atomic_compare_exchange_strong(object, &found, value);                \
        *expected = found;                                                                      \
        return is_swapped;                                                                      \
    }

#define ATOMIC_HOOKS(bits)                                                                   \
    uint##bits##_t __tsan_atomic##bits##_load(_Atomic uint##bits##_t *object) {              \
        note(object, sizeof *object, false);                                                 \
        return *object;                                                                      \
    }                                                                                        \
    void __tsan_atomic##bits##_store(_Atomic uint##bits##_t *object, uint##bits##_t value) { \
        note(object, sizeof value, true);                                                    \
        *object = value;                                                                     \
    }                                                                                        \
    UPDATE_HOOK(bits, exchange)                                                              \
    UPDATE_HOOK(bits, fetch_add)                                                             \
    UPDATE_HOOK(bits, fetch_sub)                                                             \
    UPDATE_HOOK(bits, fetch_and)                                                             \
    UPDATE_HOOK(bits, fetch_or)                                                              \
    UPDATE_HOOK(bits, fetch_xor)                                                             \
    COMPARE_HOOK(bits, compare_exchange_strong)                                              \
    COMPARE_HOOK(bits, compare_exchange_weak)

ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)

void __tsan_atomic_thread_fence(void) {
    atomic_thread_fence(memory_order_seq_cst);
}

void __tsan_atomic_signal_fence(void) {
    atomic_signal_fence(memory_order_seq_cst);
}
