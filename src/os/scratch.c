#include "os/scratch.h"

#include <string.h>

#include "base/bits.h"
#include "os/memory.h"
#include "os/sandbox.h"

static struct scratch *registry;

/* A program with no large block to resize has no reason to allow mremap. */
static char *grow(const struct scratch *scratch, size_t capacity) {
    if (!os_sandbox_forbids(USE_OF_REMAPPING)) return os_remap(scratch->bytes, scratch->capacity, capacity);
    char *bytes = os_map(NULL, capacity);
    if (!bytes) return NULL;
    memcpy(bytes, scratch->bytes, scratch->capacity);
    os_unmap(scratch->bytes, scratch->capacity);
    return bytes;
}

bool scratch_reserve(struct scratch *scratch, size_t capacity) {
    if (capacity <= scratch->capacity) return true;
    capacity = round_up(max_size(capacity, 2 * scratch->capacity), 64 * KIB);
    char *bytes = scratch->bytes ? grow(scratch, capacity) : os_map(NULL, capacity);
    if (!bytes) return false;
    if (!scratch->bytes) {
        scratch->next = registry;
        registry = scratch;
    }
    scratch->bytes = bytes;
    scratch->capacity = capacity;
    return true;
}

void *scratch_append(struct scratch *scratch, size_t size) {
    if (!scratch_reserve(scratch, scratch->length + size)) return NULL;
    scratch->length += size;
    return scratch->bytes + scratch->length - size;
}

const struct scratch *scratch_registry(void) {
    return registry;
}
