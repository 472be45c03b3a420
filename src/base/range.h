/* A stretch of addresses. */
#pragma once

#include "base/bits.h"

/* Empty if start >= end. */
struct range {
    uintptr_t start;
    uintptr_t end;
};

static inline struct range range_of(const void *start, size_t size) {
    return (struct range){(uintptr_t)start, (uintptr_t)start + size};
}

static inline size_t range_size(struct range range) {
    return excess_over(range.end, range.start);
}

static inline bool range_holds(struct range range, uintptr_t address) {
    return address >= range.start && address < range.end;
}

static inline struct range range_overlap(struct range a, struct range b) {
    return (struct range){max_size(a.start, b.start), min_size(a.end, b.end)};
}

/* The least range that holds both. */
static inline struct range range_hull(struct range a, struct range b) {
    if (range_size(a) == 0 || range_size(b) == 0) return range_size(a) == 0 ? b : a;
    return (struct range){min_size(a.start, b.start), max_size(a.end, b.end)};
}

/* Also merges those that overlap. Returns how many are left. */
size_t ranges_sort(struct range *ranges, size_t count);

/* How many of the records end at or before the address. Each begins with a range; they are in order, and disjoint. */
static inline size_t ranges_ending_by(const void *records, size_t count, size_t record_size, uintptr_t address) {
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = (low + high) / 2;
        if (((const struct range *)(const void *)((const char *)records + middle * record_size))->end <= address) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

/* For reading the program's memory, whatever type it has there. */
typedef uintptr_t __attribute__((may_alias)) any_word;

typedef void range_visitor(struct range range, void *context);

/* For a variable of ours that may hold an address inside a block. The collector leaves it out of the roots. */
#define NOT_A_ROOT(variable)                                                                                     \
    __attribute__((used, retain, section("pacmalloc_not_roots"))) static const struct range variable##_range = { \
        (uintptr_t) & (variable), (uintptr_t) & (variable) + sizeof(variable)}
