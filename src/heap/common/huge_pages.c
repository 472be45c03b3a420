/* Small blocks fill their pages. Big ones may not: stacks and buffers are often sized for the worst case and hardly
 * touched. So the last few big blocks that got fresh memory are watched, and while most still look unused, the next
 * ones get plain pages. */
#include "heap/common/huge_pages.h"

#include "base/range.h"
#include "heap/common/footprint.h"
#include "heap/common/layout.h"
#include "os/memory.h"

/* Bytes held. Below it, the unused rest of a huge page would be a large share of the process. */
#define HEAP_MIN (4 * MIB)

/* Bytes. A shorter block leaves few whole pages untouched, whatever the program does. */
#define BIG_MIN (16 * KIB)

/* Blocks. Each unused one has wasted up to a huge page; some slack lets a program allocate first and fill later. */
#define WATCHED_COUNT 8
#define UNUSED_MAX 3

/* Words read in a block. One is not enough, as data in use has zeroes too. */
#define PROBE_COUNT 4

static bool is_allowed;

/* Threads may overwrite each other here, which costs one wrong guess. */
static struct {
    _Atomic size_t next;
    struct watched_block {
        const char *_Atomic start; /* null once the block is known to be used, or gone */
        _Atomic size_t size;
    } blocks[WATCHED_COUNT];
} watched;
NOT_A_ROOT(watched);

void huge_pages_allow(bool allowed) {
    is_allowed = allowed && os_page_size() == 4 * KIB;
}

bool huge_pages_allowed(void) {
    return is_allowed;
}

/* Looks in the second quarter, which even an array that has just doubled has filled. It starts a whole number of pages
 * in, and then tries other places in a record. */
static bool looks_unused(const char *start, size_t size) {
    size_t stride = round_down(size / 4 / PROBE_COUNT, GRANULE) - sizeof(uint32_t);
    for (size_t probe = 0; probe < PROBE_COUNT; probe++) {
        if (!os_reads_as_zero(start + round_down(size / 2, 4 * KIB) - probe * stride)) return false;
    }
    return true;
}

static bool big_blocks_go_unused(void) {
    size_t unused = 0;
    for (struct watched_block *block = watched.blocks; block < watched.blocks + WATCHED_COUNT; block++) {
        const char *start = LOAD(&block->start);
        if (!start) continue;
        if (!looks_unused(start, LOAD(&block->size))) {
            STORE(&block->start, NULL);
        } else if (++unused > UNUSED_MAX) {
            return true;
        }
    }
    return false;
}

bool huge_pages_suit(size_t block_size) {
    if (!is_allowed || LOAD(&footprint.peak) + block_size < HEAP_MIN) return false;
    return block_size < BIG_MIN || !big_blocks_go_unused();
}

void huge_pages_note_block(const void *block, size_t size) {
    if (!is_allowed || size < BIG_MIN) return;
    struct watched_block *slot = &watched.blocks[FETCH_ADD(&watched.next, 1) % WATCHED_COUNT];
    STORE(&slot->size, size);
    STORE(&slot->start, block);
}
