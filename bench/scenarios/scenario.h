/* What the scenarios share. Each is a whole run of the program, chosen by name. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "support/process.h"
#include "support/random.h"

struct scenario {
    const char *name;
    void (*run)(void);
};

/* Each ends with a null name. */
extern const struct scenario workload_scenarios[];
extern const struct scenario pattern_scenarios[];
extern const struct scenario burst_scenarios[];
extern const struct scenario neighbour_scenarios[];
extern const struct scenario corner_scenarios[];
extern const struct scenario footprint_scenarios[];
extern const struct scenario server_scenarios[];
extern const struct scenario growth_scenarios[];
extern const struct scenario overhead_scenarios[];

/* The numbers after the scenario's name on the command line, or 0. */
extern size_t parameter;
extern size_t second_parameter;

double seconds_now(void);

/* Hands a result to scripts/bench. */
void report(const char *figure, double value);

/* Says nothing unless the library has an observer in it. */
void report_observed(size_t calls);

/* Does that too, and says nothing unless the allocator is pacmalloc, as only that counts its locks. */
void report_locks(size_t calls);

/* Reports RSS, and under scripts/bench stands still while that asks the kernel what the program costs. */
void report_footprint(void);

/* Zeroed pointers that no allocator under test has a part in, and a way to give them back. */
void **map_slots(size_t count);
void unmap_slots(void **slots, size_t count);

/* Writes to every page of the block, as a program that uses it would, and to little else, which would hide the
 * allocator behind the memory bus. */
static inline void *touched(void *block, size_t size) {
    if (!block) abort();
    char *bytes = block;
    for (size_t offset = 0; offset < size; offset += 4 * KIB)
        bytes[offset] = 1;
    bytes[size - 1] = 1;
    return block;
}

static inline void *new_block(size_t size) {
    return touched(malloc(size), size);
}

static inline void *filled_block(size_t size) {
    void *block = malloc(size);
    if (!block) abort();
    return memset(block, 1, size);
}

/* Costs the program the same at any size, so that the allocator is all that is timed. */
static inline void *first_byte_written(void *block) {
    if (!block) abort();
    *(char *)block = 1;
    return block;
}

/* For blocks that are linked through their first words. */
static inline void push_block(void **list, void *block) {
    *(void **)block = *list;
    *list = block;
}

static inline void free_list(void *list) {
    while (list) {
        void *next = *(void **)list;
        free(list);
        list = next;
    }
}

static inline void replace_block(void **slot, size_t size) {
    free(*slot);
    *slot = new_block(size);
}

/* From 2^`least_bits` to 2^`most_bits`, with each doubling as likely as the next. */
static inline size_t random_magnitude(uint64_t *random, unsigned least_bits, unsigned most_bits) {
    size_t base = bit(least_bits + (unsigned)random_below(random, most_bits - least_bits));
    return base + random_below(random, base);
}
