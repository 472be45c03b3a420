#include "heap/common/metadata.h"

#include "heap/common/huge_pages.h"
#include "heap/common/layout.h"
#include "os/memory.h"
#include "os/valgrind.h"

/* Bytes mapped at a time: the records of about 100 MiB of heap. Pages not yet used cost nothing. */
#define PIECE_SIZE (512 * KIB)

/* Bytes of records beyond which pieces are huge pages. The collector reads its records at random. */
#define HUGE_MIN (4 * MIB)

/* Begins each piece. */
struct CACHE_ALIGNED piece {
    const struct piece *previous;
    size_t size;
};

static struct {
    struct lock lock;
    const struct piece *last;
    size_t mapped;
    char *next;
    size_t left;
} pool;

static struct piece *add_piece(size_t size, bool is_huge) {
    struct piece *piece = is_huge ? os_map_aligned(NULL, size, ZONE_SIZE) : os_map(NULL, size);
    if (!piece) return NULL;
    if (is_huge) os_advise_huge_pages(piece, size, true);
    *piece = (struct piece){pool.last, size};
    memcheck_forbid(piece, size);
    pool.last = piece;
    return piece;
}

static bool map_piece(size_t least) {
    bool is_huge = pool.mapped >= HUGE_MIN && huge_pages_allowed();
    size_t size = round_up(least + sizeof(struct piece), is_huge ? ZONE_SIZE : PIECE_SIZE);
    struct piece *piece = add_piece(size, is_huge);
    if (!piece) return false;
    pool.mapped += size;
    pool.next = (char *)(piece + 1);
    pool.left = size - sizeof *piece;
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

void *metadata_allocate_sparse(size_t size) {
    lock_acquire(&pool.lock);
    struct piece *piece = add_piece(round_up(size + sizeof *piece, os_page_size()), false);
    lock_release(&pool.lock);
    return piece ? piece + 1 : NULL;
}

void metadata_visit_lock(lock_visitor *visit, void *context) {
    visit(&pool.lock, context);
}

void metadata_visit_pieces(range_visitor *visit, void *context) {
    for (const struct piece *piece = pool.last; piece; piece = piece->previous)
        visit(range_of(piece, piece->size), context);
}
