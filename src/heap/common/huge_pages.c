#include "heap/common/huge_pages.h"

#include "heap/common/footprint.h"
#include "heap/common/layout.h"
#include "os/memory.h"

#define HEAP_MIN (2 * MIB)

static bool is_allowed;

void huge_pages_allow(bool allowed) {
    is_allowed = allowed && os_page_size() == 4 * KIB;
}

bool huge_pages_allowed(void) {
    return is_allowed;
}

bool huge_pages_suit(size_t block_size) {
    return is_allowed && LOAD(&footprint.peak) + block_size >= HEAP_MIN;
}

void huge_pages_note_block(const void *block, size_t size) {
    (void)block, (void)size;
}
