#include "heap/tiers/slab.h"

#include "heap/pages/pages.h"

/* Linking a block touches its page. So a batch from untouched memory is at most a page, and this share of what the
 * class already has out. */
#define UNTOUCHED_BYTES (4 * KIB)
#define UNTOUCHED_SHARE 8

#define RECIPROCAL(n) ((uint32_t)(UINT32_MAX / ((n)*GRANULE) + 1))
#define RECIPROCALS_4(n) RECIPROCAL(n), RECIPROCAL((n) + 1), RECIPROCAL((n) + 2), RECIPROCAL((n) + 3)
#define RECIPROCALS_16(n) RECIPROCALS_4(n), RECIPROCALS_4((n) + 4), RECIPROCALS_4((n) + 8), RECIPROCALS_4((n) + 12)

const uint32_t class_reciprocals[CLASS_COUNT] = {RECIPROCALS_16(1), RECIPROCALS_16(17), RECIPROCALS_16(33),
                                                 RECIPROCALS_16(49)};

static size_t class_of(const struct unit *slab) {
    return LOAD(&slab->kind);
}

static void unlist(struct slabs *slabs, struct unit *slab) {
    slabs->counts[slab->fullness]--;
    if (slab->fullness == FULL_SLAB) return;
    struct list *list = &slabs->classes[class_of(slab) - 1].lists[slab->fullness];
    list_remove(list, &slab->node);
    if (!list->first) slabs->classes_with[slab->fullness] &= ~class_bit(class_of(slab));
    if (slab->fullness == EMPTY) idle_remove(&slabs->empty, UNIT_SIZE);
}

/* The slab that emptied last is the likeliest to be in the processor's cache. */
static void enlist(struct slabs *slabs, struct unit *slab, enum fullness fullness) {
    slab->fullness = (uint8_t)fullness;
    slabs->counts[fullness]++;
    if (fullness == FULL_SLAB) return;
    struct list *list = &slabs->classes[class_of(slab) - 1].lists[fullness];
    fullness == EMPTY ? list_prepend(list, &slab->node) : list_append(list, &slab->node);
    slabs->classes_with[fullness] |= class_bit(class_of(slab));
    if (fullness == EMPTY) slabs->empty.bytes += UNIT_SIZE;
}

static void refile(struct slabs *slabs, struct unit *slab, enum fullness fullness) {
    if (slab->fullness == fullness) return;
    unlist(slabs, slab);
    enlist(slabs, slab, fullness);
}

static void format(struct slabs *slabs, struct unit *slab, size_t size_class, bool is_untouched) {
    slab->words_with_bits = 0;
    slab->carved_count = (uint16_t)slab_first_index(size_class);
    slab->out_count = 0;
    slab->is_untouched = is_untouched;
    STORE(&slab->owner, slabs->owner);
    unit_set_kind(slab, size_class);
    enlist(slabs, slab, EMPTY);
}

static struct unit *oldest_empty(const struct slabs *slabs) {
    uint64_t classes = slabs->classes_with[EMPTY];
    return classes ? unit_of(slabs->classes[lowest_bit(classes)].lists[EMPTY].first->previous) : NULL;
}

static struct unit *first_with_room(const struct class_slabs *set, enum fullness last) {
    for (const struct list *list = set->lists; list <= set->lists + last; list++) {
        if (list->first) return unit_of(list->first);
    }
    return NULL;
}

static struct unit *add_slab(struct slabs *slabs, size_t size_class) {
    struct unit *slab = oldest_empty(slabs);
    if (slab) {
        unlist(slabs, slab);
        format(slabs, slab, size_class, false);
    } else if (slabs->blank.length > 0) {
        slab = known_unit_at(slabs->blank.start);
        slabs->blank = run_between(slabs->blank.start + UNIT_SIZE, run_end(slabs->blank));
        format(slabs, slab, size_class, slabs->is_blank_untouched);
    }
    return slab;
}

static struct claim claim_from(struct unit *slab, size_t size_class, size_t most) {
    size_t first = slab->carved_count;
    uint64_t bits = 0;
    if (slab->words_with_bits) {
        uint64_t *word = unit_bitmap_word(slab, lowest_bit(slab->words_with_bits));
        first = (size_t)lowest_bit(slab->words_with_bits) * 64;
        bits = lowest_bits_of(*word, most);
        *word ^= bits;
        if (*word == 0) slab->words_with_bits = without_lowest_bit(slab->words_with_bits);
        slab->out_count += (uint16_t)count_bits(bits);
    } else {
        size_t count = min_size(min_size(most, 64), slab_end_index(size_class) - first);
        bits = low_bits((unsigned)count);
        slab->carved_count += (uint16_t)count;
        slab->out_count += (uint16_t)count;
    }
    return (struct claim){slab->start + first * class_size(size_class), bits};
}

void slabs_claim(struct slabs *slabs, size_t size_class, size_t wanted, struct claims *claims) {
    struct class_slabs *set = &slabs->classes[size_class - 1];
    struct unit *slab = first_with_room(set, EMPTY);
    if (!slab) slab = add_slab(slabs, size_class);
    size_t capacity = slab_capacity(size_class);
    claims->block_count = 0;
    claims->count = 0;
    for (; slab && claims->block_count < wanted && claims->count < CLAIM_MAX;
         slab = first_with_room(set, SPARSE_SLAB)) {
        if (slab->is_untouched && !slab->words_with_bits) {
            size_t most = index_at_offset(UNTOUCHED_BYTES, class_reciprocal(size_class));
            wanted = min_size(wanted, claims->block_count + most + set->out_count / UNTOUCHED_SHARE);
        }
        size_t out_before = slab->out_count;
        claims->items[claims->count++] = claim_from(slab, size_class, wanted - claims->block_count);
        claims->block_count += slab->out_count - out_before;
        refile(slabs, slab, slab->out_count == capacity ? FULL_SLAB : PARTIAL);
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

static void uncarve(struct unit *slab, size_t size_class) {
    for (; slab->words_with_bits; slab->words_with_bits = without_lowest_bit(slab->words_with_bits))
        *unit_bitmap_word(slab, lowest_bit(slab->words_with_bits)) = 0;
    slab->carved_count = (uint16_t)slab_first_index(size_class);
    slab->is_untouched = false;
}

struct free_block *slab_put_back(struct slabs *slabs, struct unit *slab, struct free_block *first) {
    size_t size_class = class_of(slab);
    uint32_t reciprocal = class_reciprocal(size_class);
    size_t first_index = slab_first_index(size_class);
    size_t carved = slab->carved_count - first_index;
    size_t count = 0;
    uint64_t words = 0;
    do {
        /* The link first: the load need not wait to learn where the stores go. */
        struct free_block *next = next_free_block(first);
        size_t index = slab_index_of(first, reciprocal);
        if (UNLIKELY(index - first_index >= carved)) report_misuse(INVALID_POINTER, first);
        uint64_t *word = unit_bitmap_word(slab, index / 64);
        if (UNLIKELY(*word & bit(index % 64))) report_misuse(DOUBLE_FREE, first);
        *word |= bit(index % 64);
        words |= bit((unsigned)(index / 64));
        count++;
        first = next;
    } while (bytes_between(slab->start, first) < UNIT_SIZE);
    slab->words_with_bits |= words;
    slab->out_count -= (uint16_t)count;
    slabs->classes[size_class - 1].out_count -= count;

    size_t capacity = slab_capacity(size_class);
    bool is_sparse = slab->out_count <= capacity / 2 && carved > capacity / 2;
    if (slab->out_count == 0) uncarve(slab, size_class);
    refile(slabs, slab, slab->out_count == 0 ? EMPTY : is_sparse ? SPARSE_SLAB : PARTIAL);
    return first;
}

void slabs_add_units(struct slabs *slabs, struct run run, bool is_untouched) {
    for (char *start = slabs->blank.start; start != run_end(slabs->blank); start += UNIT_SIZE)
        format(slabs, known_unit_at(start), 1, false);
    slabs->blank = run;
    slabs->is_blank_untouched = is_untouched;
}

struct run slabs_take_empty(struct slabs *slabs) {
    struct unit *slab = oldest_empty(slabs);
    if (!slab) return no_run;
    unlist(slabs, slab);
    unit_set_kind(slab, KIND_NONE);
    STORE(&slab->owner, NULL);
    return (struct run){slab->start, 1};
}

struct run slabs_take_blank(struct slabs *slabs) {
    struct run run = slabs->blank;
    slabs->blank = no_run;
    return run;
}

void slabs_remove(struct slabs *slabs, struct unit *slab) {
    unlist(slabs, slab);
    slabs->classes[class_of(slab) - 1].out_count -= slab->out_count;
}

bool slab_block_is_out(const struct unit *slab, size_t index) {
    return index >= slab_first_index(class_of(slab)) && index < slab->carved_count &&
           !(*unit_bitmap_word(slab, index / 64) & bit(index % 64));
}

size_t unit_find_bit(const struct unit *unit, size_t index, size_t end, bool wanted) {
    for (; index < end; index = round_down(index, 64) + 64) {
        uint64_t word = *unit_bitmap_word(unit, index / 64);
        uint64_t bits = (wanted ? word : ~word) >> index % 64;
        if (bits) return min_size(index + lowest_bit(bits), end);
    }
    return end;
}

const char *slab_check(const struct unit *slab, struct slab_totals *totals) {
    size_t size_class = class_of(slab);
    size_t free_count = 0;
    REQUIRE(slab->carved_count <= slab_end_index(size_class), "a slab has carved more blocks than fit");
    for (unsigned word = 0; word * 64 < slab_end_index(size_class); word++) {
        uint64_t bits = *unit_bitmap_word(slab, word);
        REQUIRE(!bits == !(slab->words_with_bits & bit(word)), "a slab's bitmap disagrees with its summary");
        REQUIRE(!bits || word * 64 + highest_bit(bits) < slab->carved_count, "a slab has freed an uncarved block");
        free_count += count_bits(bits);
        for (; bits; bits = without_lowest_bit(bits))
            REQUIRE(has_cookie(slab->start + (word * 64 + lowest_bit(bits)) * class_size(size_class)),
                    "a free block was overwritten");
    }
    REQUIRE(slab_first_index(size_class) + free_count + slab->out_count == slab->carved_count,
            "a slab miscounts its blocks");
    REQUIRE((slab->fullness == EMPTY) == (slab->out_count == 0) &&
                (slab->fullness == FULL_SLAB) == (slab->out_count == slab_capacity(size_class)),
            "a slab is wrong about how full it is");
    totals->listed += slab->fullness != FULL_SLAB;
    totals->out_bytes += slab->out_count * class_size(size_class);
    return NULL;
}

static const char *check_list(const struct slabs *slabs, size_t size_class, enum fullness fullness, size_t *count) {
    const struct list *list = &slabs->classes[size_class - 1].lists[fullness];
    REQUIRE(!list->first == !(slabs->classes_with[fullness] & class_bit(size_class)),
            "a list of slabs disagrees with its bit");
    for (const struct list_node *node = list->first; node; node = list_next(list, node), ++*count) {
        const struct unit *slab = unit_of(node);
        REQUIRE(list_node_is_linked(node), "a class's slabs are badly linked");
        REQUIRE(class_of(slab) == size_class && slab->fullness == fullness && LOAD(&slab->owner) == slabs->owner,
                "a slab is on the wrong list");
    }
    return NULL;
}

const char *slabs_check(const struct slabs *slabs, struct slab_totals totals) {
    for (enum fullness fullness = PARTIAL; fullness < FULL_SLAB; fullness++) {
        size_t count = 0;
        for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++) {
            const char *broken = check_list(slabs, size_class, fullness, &count);
            REQUIRE(!broken, broken);
        }
        REQUIRE(count == slabs->counts[fullness], "a shard miscounts its slabs");
        totals.listed -= count;
    }
    for (size_t size_class = 1; size_class <= CLASS_COUNT; size_class++)
        totals.out_bytes -= slabs->classes[size_class - 1].out_count * class_size(size_class);
    REQUIRE(totals.listed == 0, "a slab with room is on no list");
    REQUIRE(totals.out_bytes == 0, "a class miscounts its blocks");
    REQUIRE(slabs->empty.bytes == slabs->counts[EMPTY] * UNIT_SIZE, "a shard miscounts its empty slabs");
    REQUIRE(!slabs->is_blank_untouched || memory_is_zero(slabs->blank.start, run_end(slabs->blank)),
            "a unit that is known to be untouched holds data");
    return NULL;
}
