#include "heap/small/slab_set.h"

#include "heap/common/metadata.h"
#include "heap/pages/pages.h"

static struct unit *slab_of(const struct list_node *node) {
    return CONTAINER_OF(node, struct unit, node);
}

static void keep_bitmap(struct slab_set *set, uint64_t *bitmap) {
    bitmap[0] = (uintptr_t)set->spare_bitmaps;
    set->spare_bitmaps = bitmap;
}

static uint64_t *take_bitmap(struct slab_set *set, size_t size_class) {
    uint64_t *bitmap = set->spare_bitmaps;
    if (!bitmap) return metadata_allocate(slab_bitmap_bytes(size_class));
    set->spare_bitmaps = (uint64_t *)bitmap[0];
    bitmap[0] = 0;
    return bitmap;
}

static void add_slab(struct slab_set *set, size_t size_class) {
    uint64_t *bitmap = take_bitmap(set, size_class);
    if (!bitmap) return;
    bool is_zero = false;
    struct run run =
        pages_take((struct page_request){.least = 1, .most = 1, .block_size = class_size(size_class)}, &is_zero);
    if (!run.start) {
        keep_bitmap(set, bitmap);
        return;
    }
    struct unit *slab = known_unit_at(run.start);
    slab_format(slab, size_class, bitmap);
    list_append(&set->partial, &slab->node);
    set->slab_count++;
}

static void drop_slab(struct slab_set *set, struct unit *slab) {
    list_remove(&set->partial, &slab->node);
    keep_bitmap(set, slab_take_down(slab));
    set->slab_count--;
    pages_give((struct run){slab->start, 1});
}

void slab_set_claim(struct slab_set *set, size_t size_class, size_t wanted, bool may_grow, struct claims *claims) {
    if (!set->partial.first && may_grow) add_slab(set, size_class);
    size_t capacity = slab_capacity(size_class);
    claims->block_count = 0;
    claims->count = 0;
    while (set->partial.first && claims->block_count < wanted && claims->count < CLAIM_MAX) {
        struct unit *slab = slab_of(set->partial.first);
        size_t out_before = slab->out_count;
        claims->items[claims->count++] = slab_claim(slab, size_class, wanted - claims->block_count);
        claims->block_count += slab->out_count - out_before;
        if (slab->out_count == capacity) list_remove(&set->partial, &slab->node);
    }
    set->out_count += claims->block_count;
}

struct batch claims_to_batch(const struct claims *claims, size_t size_class) {
    if (claims->count == 0) return (struct batch){NULL, 0};
    size_t size = class_size(size_class);
    struct free_block unused = {0, 0};
    void *last = &unused;
    for (const struct claim *claim = claims->items; claim < claims->items + claims->count; claim++) {
        char *base = claim->base;
        for (uint64_t bits = claim->bits; bits; bits = without_lowest_bit(bits)) {
            void *block = base + lowest_bit(bits) * size;
            make_free_block(last, block);
            last = block;
        }
    }
    make_free_block(last, NULL);
    return (struct batch){link_decode_unchecked(&unused, unused.link), claims->block_count};
}

size_t slab_set_dissolve(struct slab_set *set, size_t size_class, struct batch batch) {
    uint32_t reciprocal = class_reciprocal(size_class);
    size_t capacity = slab_capacity(size_class);
    size_t moves = 0;
    for (struct free_block *block = batch.first; block; moves++) {
        struct unit *slab = unit_at(block);
        if (UNLIKELY(!slab || LOAD(&slab->kind) != size_class)) report_misuse(BROKEN_LINK, block);
        if (slab->out_count == capacity) list_append(&set->partial, &slab->node);
        char *start = slab->start;
        do {
            /* The link first: the load need not wait to learn where the stores go. */
            struct free_block *next = next_free_block(block);
            slab_put_back(slab, block, reciprocal);
            block = next;
        } while (bytes_between(start, block) < UNIT_SIZE);
        if (slab->out_count == 0) drop_slab(set, slab);
    }
    set->out_count -= batch.count;
    return moves;
}

/* Blocks out. With more than one to a page, few pages are free. */
#define SPARSE_OUT_MAX 16

void slab_set_thin(const struct slab_set *set, size_t size_class) {
    for (const struct list_node *node = set->partial.first; node; node = list_next(&set->partial, node)) {
        struct unit *slab = slab_of(node);
        size_t most = slab->out_when_thinned ? slab->out_when_thinned / 2 : SPARSE_OUT_MAX;
        if (slab->out_count <= most) slab_discard_free_pages(slab, size_class);
    }
}

size_t slab_set_discard_free_pages(const struct slab_set *set, size_t size_class) {
    size_t discarded = 0;
    for (const struct list_node *node = set->partial.first; node; node = list_next(&set->partial, node))
        discarded += slab_discard_free_pages(slab_of(node), size_class);
    return discarded;
}

const char *slab_set_check(const struct slab_set *set, size_t size_class) {
    size_t capacity = slab_capacity(size_class);
    size_t partial_count = 0;
    size_t out_count = 0;
    for (const struct list_node *node = set->partial.first; node; node = list_next(&set->partial, node)) {
        REQUIRE(list_node_is_linked(node), "a class's slabs are badly linked");
        REQUIRE(LOAD(&slab_of(node)->kind) == size_class, "a slab is listed under the wrong class");
        REQUIRE(slab_of(node)->out_count < capacity, "a full slab is listed as partial");
        partial_count++;
        out_count += slab_of(node)->out_count;
    }
    REQUIRE(out_count + (set->slab_count - partial_count) * capacity == set->out_count, "a class miscounts its blocks");
    return NULL;
}
