#include "gc/mark/markers.h"
#include "heap/base/metadata.h"

#include "gc/mark/scan_loop.h"
#include "gc/space/chunk_tables.h"
#include "gc/space/pacing.h"
#include "gc/space/slab_classes.h"
#include "os/scheduler.h"

/* More markers than this mostly wait for memory and for each other. */
#define MARKER_MAX 8

/* Bytes to be marked that pay for starting one more helper. */
#define BYTES_PER_MARKER (2 * MIB)

/* Bytes. A shorter root costs less to scan than to hand to a helper. */
#define SHARED_ROOT_MIN (8 * KIB)

/* Entries in each stack: 256 KiB, of which a tree touches a page or two. */
static size_t stack_capacity = 32768;

static size_t marker_limit = MARKER_MAX;
static void (*scan_custom)(void *block);

static struct scratch stacks;
static size_t marker_count;
static size_t root_bytes;
static size_t last_live_bytes;
static struct marker *markers;

static size_t bytes_per_marker(void) {
    return HELPER_STACK_SIZE + round_up(stack_capacity * sizeof(mark_entry), CACHE_LINE);
}

bool mark_begin(const struct scratch *large_blocks, const struct scratch *holes) {
    struct atlas atlas;
    struct sieve sieve = sieve_for_heap();
    size_t long_blocks = chunk_tables_count_blocks() + SCRATCH_COUNT(struct collected_block, large_blocks);
    if (!markers && !(markers = metadata_allocate_sparse(MARKER_MAX * sizeof *markers))) return false;
    last_live_bytes = mark_live_bytes();
    marker_count = mark_thread_count();
    root_bytes = 0;
    if (!atlas_draw(&atlas, large_blocks) ||
        !pool_open(long_blocks, scan_custom ? slab_classes_visit_custom(NULL) + long_blocks : 0) ||
        !scratch_reserve(&stacks, marker_count * bytes_per_marker()))
        return false;
    for (size_t index = 0; index < marker_count; index++) {
        mark_entry *bottom = (mark_entry *)(void *)(stacks.bytes + index * bytes_per_marker() + HELPER_STACK_SIZE);
        markers[index] = (struct marker){
            atlas, holes, bottom, bottom, .limit = bottom + stack_capacity, .sieve = sieve, .scan_custom = scan_custom};
    }
    pool_start_round();
    return true;
}

void mark_from_copy(struct range range) {
    root_bytes += range_size(range);
    marker_scan(&markers[0], range);
}

void mark_from(struct range range) {
    if (range_size(range) >= SHARED_ROOT_MIN && pool_add_root(range)) {
        root_bytes += range_size(range);
    } else {
        mark_from_copy(range);
    }
}

void mark_address(uintptr_t address) {
    marker_scan(&markers[0], range_of(&address, sizeof address));
}

static void help(void *marker) {
    marker_work(marker, true);
}

/* How much is live is not known yet: more than last time, if the heap has grown. */
void mark_finish(void) {
    size_t expected = excess_over(root_bytes + max_size(last_live_bytes, pacing_heap_bytes() / 4), mark_live_bytes());
    size_t wanted = clamp_size(expected / BYTES_PER_MARKER, 1, marker_count);
    size_t started = 1;
    for (struct marker *next = &markers[1]; started < wanted; started++, next++) {
        if (!helper_start(&next->helper, HELPER_THREAD, (char *)next->bottom - HELPER_STACK_SIZE, help, next)) break;
    }
    marker_work(&markers[0], false);
    while (started > 1)
        helper_join(&markers[--started].helper);
    pool_start_round();
}

void mark_abandon(void) {
    pool_empty();
}

size_t mark_live_bytes(void) {
    size_t bytes = 0;
    for (size_t index = 0; index < marker_count; index++)
        bytes += markers[index].marked_bytes;
    return bytes;
}

size_t mark_root_bytes(void) {
    return root_bytes;
}

void mark_allow_custom_blocks(void (*scan)(void *block)) {
    scan_custom = scan;
}

void mark_limit_threads(size_t count) {
    marker_limit = clamp_size(count, 1, MARKER_MAX);
}

size_t mark_thread_count(void) {
    return min_size(os_processor_count(), marker_limit);
}

void mark_set_stack_capacity(size_t entries) {
    stack_capacity = max_size(entries, MARK_STACK_MIN);
}
