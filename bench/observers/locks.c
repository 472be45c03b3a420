/* Times how long each core holds each lock. The linker's --wrap puts these functions around the library's own, whose
 * code is otherwise the code that ships. A lock that is only tried is left out, as no thread waits for it. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "base/bits.h"
#include "observers/core.h"
#include "observers/observer.h"

struct lock;
bool __real_lock_acquire_atomically(struct lock *lock);
void __real_lock_release_atomically(struct lock *lock);

/* The lock itself guards all of its record but the key. Times are in nanoseconds. */
struct record {
    _Atomic(struct lock *) lock;
    void *taker; /* the last code to take it, which serves as its name */
    int64_t taken_at;
    int64_t held[2];
} CACHE_ALIGNED;

enum { RECORD_BITS = 14, RECORDS = 1 << RECORD_BITS };
static struct record records[RECORDS];

/* In processor time. */
static int64_t began_at;

static int64_t read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static struct record *record_of(struct lock *lock) {
    for (size_t probe = 0; probe < RECORDS; probe++) {
        struct record *record = &records[(hash_to_bits((uintptr_t)lock, RECORD_BITS) + probe) % RECORDS];
        struct lock *found = record->lock;
        if (!found && atomic_compare_exchange_strong(&record->lock, &found, lock)) return record;
        if (found == lock) return record;
    }
    abort();
}

/* Two readings in a row show what the clock adds to a hold, which is then left out. */
static void note_taken(struct lock *lock, void *taker) {
    struct record *record = record_of(lock);
    record->taker = taker;
    int64_t before = read_clock(CLOCK_MONOTONIC);
    int64_t now = read_clock(CLOCK_MONOTONIC);
    record->taken_at = now + (now - before);
}

bool __wrap_lock_acquire_atomically(struct lock *lock) {
    bool waited = __real_lock_acquire_atomically(lock);
    note_taken(lock, __builtin_return_address(0));
    return waited;
}

void __wrap_lock_release_atomically(struct lock *lock) {
    int64_t now = read_clock(CLOCK_MONOTONIC);
    struct record *record = record_of(lock);
    if (record->taken_at && now > record->taken_at) record->held[this_core()] += now - record->taken_at;
    record->taken_at = 0;
    __real_lock_release_atomically(lock);
}

void observer_begin(void) {
    for (size_t index = 0; index < RECORDS; index++)
        records[index].held[0] = records[index].held[1] = 0;
    began_at = read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

/* A line for each lock: where in the library it was taken, and the share of all processor time that each core held it
 * for. */
void observer_report(size_t calls) {
    double busy = (double)(read_clock(CLOCK_PROCESS_CPUTIME_ID) - began_at);
    printf("figure: ns per call = %f\n", busy / (double)calls);
    for (const struct record *record = records; record < records + RECORDS; record++) {
        Dl_info library;
        if (record->held[0] + record->held[1] == 0 || !dladdr(record->taker, &library)) continue;
        printf("lock: %#zx %.9f %.9f\n", bytes_between(library.dli_fbase, record->taker) - 1,
               (double)record->held[0] / busy, (double)record->held[1] / busy);
    }
}
