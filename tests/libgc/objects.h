/* What the tests of libgc's interface share. They are linked to the system's libgc, and the runner has the loader find
 * ours in its place. With the setting "bdwgc" it does not, which proves the test's own claim. */
#pragma once

#define GC_THREADS
#include <gc/gc.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>
#include <gc/javaxfc.h>
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "support/cases.h"

#define TEST_AS_BDWGC(name) TEST_WITH(name, "", "checks=full", "gc_concurrent=1", "bdwgc")

/* Objects in one trial. Either collector may keep a few by chance. */
enum { COUNT = 200, MOST = COUNT - 10 };

static NOINLINE __attribute__((unused)) void wipe_stack(void) {
    char frames[32 * KIB];
    explicit_bzero(frames, sizeof frames);
}

ALWAYS_INLINE void collect(void) {
    wipe_stack();
    GC_gcollect();
}

static inline void count_death(void *object, void *count) {
    (void)object;
    __atomic_fetch_add((size_t *)count, 1, __ATOMIC_RELAXED);
}

/* An object whose death adds one to the count. */
static inline void *counted(size_t *count) {
    void *object = GC_MALLOC(48);
    GC_register_finalizer_no_order(object, count_death, count, NULL, NULL);
    return object;
}

static NOINLINE __attribute__((unused)) void fill_with_counted(void **places, size_t stride, size_t *count) {
    for (size_t index = 0; index < COUNT; index++)
        places[index * stride] = counted(count);
}

/* How many of COUNT objects die in a collection, if each has only a pointer at one of these places. */
static inline size_t deaths_at(void **places, size_t stride) {
    static size_t counts[64];
    static size_t trial;
    size_t *count = &counts[trial++];
    fill_with_counted(places, stride, count);
    collect();
    return *count;
}

#define assert_kept(places, stride) assert_int_equal(deaths_at(places, stride), 0)
#define assert_not_kept(places, stride) assert_at_least(deaths_at(places, stride), MOST)
