/* What one marking has found dead. Garbage stays garbage, so a verdict holds however long it takes to carry out, and
 * whatever is allocated and freed meanwhile. */
#pragma once

#include "heap/base/layout.h"

struct word_span {
    const uint64_t *next;
    const uint64_t *end;
};

struct block_set {
    struct word_span of_class[CLASS_COUNT]; /* for each slab, its record and then a bit for each of its blocks */
    struct word_span adopted;               /* their addresses */
};

/* Written once, perhaps by a snapshot into memory that forks share, and then only read. */
struct verdict {
    size_t live_bytes;
    size_t lingering_bytes; /* those of the live bytes that are kept only for the watches of dead blocks */
    size_t root_bytes;
    uint64_t marking_ns;
    struct block_set garbage;
    struct block_set doomed; /* typed blocks: the garbage leaves out all that they lead to */
    size_t doomed_count;
    struct word_span dead_watches;
    void *for_client; /* among the words */
    uint64_t *end;    /* of the words so far */
    uint64_t words[];
};

/* In each set, a slab takes at most 65 words, and an adopted block, which is over 1 KiB, takes one. */
static inline size_t verdict_size(size_t heap_bytes, size_t other_words) {
    return sizeof(struct verdict) + (2 * (heap_bytes / 1000 + 1) + other_words) * sizeof(uint64_t);
}

static inline void verdict_add(struct verdict *verdict, const void *address) {
    *verdict->end++ = (uintptr_t)address;
}

/* Null at the span's end. */
static inline void *span_take(struct word_span *span) {
    return span->next < span->end ? (void *)(uintptr_t)*span->next++ : NULL;
}
