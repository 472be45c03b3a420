#include "heap/common/metadata.h"

#include "heap/common/layout.h"
#include "os/memory.h"
#include "os/valgrind.h"

/* Bytes mapped at a time: the records of about 100 MiB of heap. Pages not yet used cost nothing. */
#define PIECE_SIZE (512 * KIB)

static struct {
    struct lock lock;
    char *next;
    size_t left;
} pool;

static bool map_piece(size_t least) {
    size_t size = max_size(round_up(least, UNIT_SIZE), PIECE_SIZE);
    char *piece = os_map(NULL, size);
    if (!piece) return false;
    memcheck_forbid(piece, size);
    pool.next = piece;
    pool.left = size;
    return true;
}

void *metadata_allocate(size_t size) {
    size = round_up(size, CACHE_LINE);
    void *record = NULL;
    lock_acquire(&pool.lock);
    if (pool.left >= size || map_piece(size)) {
        record = pool.next;
        pool.next += size;
        pool.left -= size;
    }
    lock_release(&pool.lock);
    return record;
}

void metadata_visit_lock(lock_visitor *visit, void *context) {
    visit(&pool.lock, context);
}
