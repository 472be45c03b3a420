#include "heap/base/metadata.h"

#include "heap/base/layout.h"
#include "os/atomic.h"
#include "os/memory.h"

/* Bytes mapped at a time. Each piece is a quarter longer than the last, up to the second size, so that little is mapped
 * ahead of need. */
#define PIECE_MIN (192 * KIB)
#define PIECE_MAX (4 * ZONE_SIZE)

/* Bytes of records beyond which pieces are huge pages. The collector reads its records at random. */
#define HUGE_MIN (8 * MIB)

#define TABLE_ALIGNMENT (4 * KIB)

/* Begins each piece. Records follow it, and tables are taken from the far end. */
struct CACHE_ALIGNED piece {
    const struct piece *previous;
    size_t size;
    _Atomic uint64_t free; /* the offsets of the free part's start, and in the high half, of its end */
};

/* Each pointer is released when it is set. They are to the same piece until records get huge pages. */
static struct piece *_Atomic for_records;
static struct piece *_Atomic for_tables;
static const struct piece *_Atomic newest;
static _Atomic size_t record_bytes;
static bool allows_huge_pages;

void metadata_allow_huge_pages(void) {
    allows_huge_pages = true;
}

static void *take_from(struct piece *piece, size_t size, bool is_table) {
    uint64_t free = piece ? LOAD(&piece->free) : 0;
    if (piece) helgrind_lock_acquired(piece); /* it takes the mapping for a write by the thread that made it */
    while ((free >> 32) - (uint32_t)free >= size) {
        uint64_t rest = is_table ? free - (size << 32) : free + size;
        if (COMPARE_EXCHANGE(&piece->free, &free, rest))
            return (char *)piece + (is_table ? rest >> 32 : (uint32_t)free);
    }
    return NULL;
}

static struct piece *add_piece(size_t least, bool is_huge) {
    const struct piece *previous = LOAD_ACQUIRE(&newest);
    size_t size = max_size(least + TABLE_ALIGNMENT,
                           previous ? min_size(previous->size + previous->size / 4, PIECE_MAX) : PIECE_MIN);
    size = round_up(size, is_huge ? ZONE_SIZE : os_page_size());
    if (size > UINT32_MAX) return NULL;
    struct piece *piece = is_huge ? os_map_aligned(NULL, size, ZONE_SIZE) : os_map(NULL, size);
    if (!piece) return NULL;
    if (allows_huge_pages && previous) os_advise_huge_pages(piece, size, is_huge);
    helgrind_ignore(piece, sizeof *piece);
    *piece = (struct piece){previous, size, sizeof *piece | size << 32};
    while (!atomic_compare_exchange_weak_explicit(&newest, &piece->previous, piece, memory_order_release,
                                                  memory_order_relaxed))
        continue;
    memcheck_forbid(piece, size);
    helgrind_lock_releasing(piece);
    return piece;
}

static void *allocate(size_t size, bool is_table) {
    bool is_huge = !is_table && allows_huge_pages && FETCH_ADD(&record_bytes, size) >= HUGE_MIN;
    struct piece *_Atomic *current = is_huge ? &for_records : &for_tables;
    memcheck_pause();
    void *memory = take_from(LOAD_ACQUIRE(current), size, is_table);
    struct piece *piece = memory ? NULL : add_piece(size, is_huge);
    if (piece) {
        memory = take_from(piece, size, is_table);
        STORE_RELEASE(current, piece);
    }
    memcheck_resume();
    return memory;
}

void *metadata_allocate(size_t size) {
    return allocate(round_up(size, CACHE_LINE), false);
}

void *metadata_allocate_sparse(size_t size) {
    return allocate(round_up(size, TABLE_ALIGNMENT), true);
}

void metadata_visit_pieces(range_visitor *visit, void *context) {
    for (const struct piece *piece = LOAD_ACQUIRE(&newest); piece; piece = piece->previous)
        visit(range_of(piece, piece->size), context);
}
