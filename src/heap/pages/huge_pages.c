#include "heap/pages/huge_pages.h"

#include "heap/base/address_map.h"
#include "heap/pages/footprint.h"
#include "os/memory.h"

#define SMALL_PAGE (4 * KIB)

/* Pages sampled, and how many of them may look unused. Memory that is half used passes once in 300 times. */
#define SAMPLE_COUNT 12
#define UNUSED_MAX 1

/* Timed sweeps, or about an hour. A split that may have failed is tried again after 1, 2, 4 and so on up to this many.
 */
#define RETRY_SWEEPS_MAX 4096

static bool is_allowed;

static struct {
    _Atomic bool has_forked;
    _Atomic uint32_t sweeps_left; /* 0 if no zone is waiting */
} retries;

void huge_pages_allow(void) {
    is_allowed = true;
}

/* With larger base pages a huge page is far larger than a zone. */
bool huge_pages_are_affordable(void) {
    return is_allowed && os_page_size() == SMALL_PAGE && footprint_slack(LOAD(&footprint.held)) >= 2 * ZONE_SIZE;
}

void huge_pages_advise(void *start, size_t size, bool wanted) {
    if (is_allowed) os_advise_huge_pages(start, size, wanted);
}

/* The advice is taken back at once. The heap then stays one mapping to the kernel, and khugepaged never fills in what
 * has been given back. */
void huge_pages_fill(char *start, size_t size) {
    char *first = align_up(start, ZONE_SIZE);
    char *end = align_down(start + size, ZONE_SIZE);
    if (first >= end) return;
    os_advise_huge_pages(first, bytes_between(first, end), true);
    for (char *zone = first; zone < end; zone += ZONE_SIZE) {
        *(volatile char *)zone = 0;
        STORE(&known_entry_at(zone)->is_huge, true);
    }
    os_advise_huge_pages(first, bytes_between(first, end), false);
}

void huge_pages_split(char *start, size_t size) {
    char *end = start + size;
    for (char *zone = align_down(start, ZONE_SIZE); zone < end; zone += ZONE_SIZE) {
        _Atomic bool *is_huge = &known_entry_at(zone)->is_huge;
        if (!LOAD(is_huge)) continue;
        STORE(is_huge, false);
        if (zone >= start && zone + ZONE_SIZE <= end) continue;
        os_split_huge_page(zone < start ? start : zone);
        if (!LOAD(&retries.has_forked)) continue;
        STORE(&known_entry_at(zone)->may_be_unsplit, true);
        STORE(&retries.sweeps_left, RETRY_SWEEPS_MAX);
    }
}

void huge_pages_note_fork(void) {
    STORE(&retries.has_forked, true);
}

static void split_again(struct map_entry *entry, void *unused) {
    (void)unused;
    if (!LOAD(&entry->may_be_unsplit)) return;
    bool is_mapped = LOAD_ACQUIRE(&entry->mapped);
    if (is_mapped) os_split_partial_huge_pages(LOAD(&entry->zone)->units[0].start, ZONE_SIZE);
    if (!is_mapped || LOAD(&retries.sweeps_left) == 0) STORE(&entry->may_be_unsplit, false);
}

void huge_pages_retry_splits(bool is_timed) {
    uint32_t left = LOAD(&retries.sweeps_left);
    if (LIKELY(left == 0)) return;
    if (is_timed) STORE(&retries.sweeps_left, --left);
    if (!is_timed || is_power_of_two(RETRY_SWEEPS_MAX - left)) address_map_visit_entries(split_again, NULL);
}

/* Data in use has zeroes too, so several words are tried. mincore would be exact, but sandboxes kill for it. */
static bool page_looks_used(const char *page) {
    static const uint16_t offsets[] = {0, 1032, 2064, 3096, 520, 2600};
    for (size_t index = 0; index < COUNT_OF(offsets); index++) {
        if (!os_reads_as_zero(page + offsets[index]) && os_is_readable(page)) return true;
    }
    return false;
}

/* One page from each twelfth, at a place that does not beat with any stride of the program's. */
bool looks_dense(const char *start, size_t size) {
    size_t pages_per_sample = size / SMALL_PAGE / SAMPLE_COUNT;
    size_t unused = 0;
    if (!is_allowed || pages_per_sample == 0) return false;
    for (size_t sample = 0; sample < SAMPLE_COUNT && unused <= UNUSED_MAX; sample++) {
        uint64_t scrambled = hash_to_bits((uintptr_t)start + sample, 32);
        size_t page = sample * pages_per_sample + hash_to_bits(scrambled * scrambled, 32) % pages_per_sample;
        unused += !page_looks_used(start + page * SMALL_PAGE);
    }
    return unused <= UNUSED_MAX;
}
