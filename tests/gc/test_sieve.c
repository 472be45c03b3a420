/* The vector prefilter against a plain reading of every offset. */
#include <string.h>
#include <sys/mman.h>

#include "gc/mark/sieve.h"
#include "support/cases.h"
#include "support/random.h"

/* Bytes: several groups, and then some vectors and a tail. */
#define LENGTH_MAX 700

static uintptr_t found[LENGTH_MAX]; /* by offset */

static void note(uintptr_t address, uintptr_t place, void *start) {
    assert_int_equal(found[place - (uintptr_t)start], 0);
    found[place - (uintptr_t)start] = address;
}

static uintptr_t expected_at(const struct sieve *sieve, const char *place, size_t left) {
    uintptr_t word = 0;
    bool is_whole = is_aligned(place, sizeof word);
    size_t size = is_whole ? sizeof word : POINTER_BYTES;
    if (left < size || (is_whole && !sieve->guard.is_used)) return 0;
    memcpy(&word, place, size);
    if (is_whole) word = demangle_pointer(sieve->guard, word);
    return range_holds(sieve->bands[0], word) || range_holds(sieve->bands[1], word) ? word : 0;
}

static struct range random_band(uint64_t *random) {
    uintptr_t start = random_between(random, GIB, bit(48) - 64 * GIB);
    return (struct range){start, start + (random_below(random, 4) == 0 ? 0 : random_between(random, 1, 20 * GIB))};
}

/* Some are just outside their band. */
static void plant(const struct sieve *sieve, char *start, size_t length, uint64_t *random) {
    struct range band = sieve->bands[random_below(random, 2)];
    uintptr_t choices[] = {band.start - 1, band.start, random_between(random, band.start, band.end), band.end - 1,
                           band.end};
    uintptr_t word = choices[random_below(random, COUNT_OF(choices))];
    size_t offset = random_below(random, length);
    if (is_aligned(start + offset, sizeof word)) word = rotate_left(word ^ sieve->guard.secret, sieve->guard.rotation);
    memcpy(start + offset, &word, min_size(length - offset, sizeof word));
}

TEST(the_sieve_finds_just_what_a_plain_search_does_and_reads_no_further) {
    char *page = (char *)mmap(NULL, 192 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + 64 * KIB;
    assert_int_equal(mprotect(page, 64 * KIB, PROT_READ | PROT_WRITE), 0);
    uint64_t random = 1;
    size_t total = 0;
    for (size_t round = 0; round < 6000; round++) {
        struct sieve sieve = {{random_band(&random), random_band(&random)},
                              {round % 3 != 0, round % 3 == 1 ? 17 : 0, random_next(&random)}};
        size_t length = random_between(&random, 1, LENGTH_MAX);
        char *start = round % 2 ? page + random_below(&random, 8) : page + 64 * KIB - length;
        for (size_t offset = 0; offset < length; offset++)
            start[offset] = (char)(round % 5 ? random_next(&random) : 0);
        for (size_t count = random_below(&random, 6); count > 0; count--)
            plant(&sieve, start, length, &random);
        memset(found, 0, sizeof found);
        sieve_scan(&sieve, range_of(start, length), note, start);
        for (size_t offset = 0; offset < length; offset++) {
            assert_int_equal(found[offset], expected_at(&sieve, start + offset, length - offset));
            total += found[offset] != 0;
        }
    }
    assert_at_least(total, 4000);
}
