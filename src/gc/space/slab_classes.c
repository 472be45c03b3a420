#include "gc/space/slab_classes.h"

#include "gc/space/pacing.h"
#include "heap/base/metadata.h"
#include "heap/pages/pages.h"
#include "os/racy.h"

struct CACHE_ALIGNED slab_class {
    struct lock lock;
    struct list slabs[STANDING_COUNT]; /* oldest first */
    struct word_span unswept;
    struct collected_slab *first_custom;
};

static SPARSE struct slab_class classes[CLASS_COUNT];

SPARSE _Atomic uint32_t known_slabs[KNOWN_SLAB_COUNT];
NOT_A_ROOT(known_slabs);

static struct page_source source;
NOT_A_ROOT(source);

/* The classes before this one have no unswept slab. */
static _Atomic size_t sweep_position = CLASS_COUNT;

static struct slab_class *class_of(const struct collected_slab *slab) {
    return &classes[class_for(slab->block_size) - 1];
}

static struct collected_slab *slab_of(struct list_node *node) {
    return node ? CONTAINER_OF(node, struct collected_slab, node) : NULL;
}

static struct collected_slab *next_slab(const struct list *list, const struct collected_slab *slab) {
    return slab_of(slab ? list_next(list, &slab->node) : list->first);
}

static void move_to(struct collected_slab *slab, enum slab_standing standing) {
    if (slab->standing == standing) return;
    list_remove(&class_of(slab)->slabs[slab->standing], &slab->node);
    list_append(&class_of(slab)->slabs[standing], &slab->node);
    slab->standing = (uint8_t)standing;
}

static void refile(struct collected_slab *slab) {
    move_to(slab, LOAD(&slab->offered) & ~slab->leased ? OFFERING : FULL);
}

static void release(struct collected_slab *slab) {
    move_to(slab, SPARE);
    if (is_surely_in_slab(slab->start)) STORE(known_slab_for(slab->start), 0);
    unit_set_kind(known_unit_at(slab->start), KIND_NONE);
    pages_give_back(&source, (struct run){slab->start, 1});
    pacing_note_shrinkage(UNIT_SIZE);
}

/* A slab that was listed with no garbage may have gone back since, and its record may even be another slab's by now.
 * Either way its bitmap frees nothing. Returns the slab if it is in use. */
static struct collected_slab *sweep_first(struct slab_class *set) {
    struct collected_slab *slab = span_take(&set->unswept);
    const uint64_t *bitmap = set->unswept.next;
    set->unswept.next += slab_bitmap_words(slab);
    if (slab->standing == SPARE) return NULL;
    collected_slab_sweep(slab, bitmap);
    refile(slab);
    return slab;
}

static bool is_swept(const struct slab_class *set) {
    return set->unswept.next == set->unswept.end;
}

static void release_if_empty(struct collected_slab *slab) {
    if (slab && !slab->leased && collected_slab_count_allocated(slab) == 0) release(slab);
}

static void end_lease(struct lease *lease) {
    struct collected_slab *slab = lease->slab;
    slab->leased &= ~lease->parts;
    STORE(&slab->offered, LOAD(&slab->offered) | lease->unopened);
    refile(slab);
    *lease = (struct lease){NULL, 0, 0};
}

bool slab_classes_renew(struct lease *lease, size_t size_class, unsigned most) {
    struct slab_class *set = &classes[size_class - 1];
    lock_acquire(&set->lock);
    if (lease->slab) end_lease(lease);
    while (!set->slabs[OFFERING].first && !is_swept(set))
        sweep_first(set);
    struct collected_slab *slab = slab_of(set->slabs[OFFERING].first);
    if (slab) {
        uint64_t parts = lowest_bits_of(LOAD(&slab->offered) & ~slab->leased, most);
        STORE(&slab->offered, LOAD(&slab->offered) & ~parts);
        slab->leased |= parts;
        refile(slab);
        *lease = (struct lease){slab, parts, parts};
    }
    lock_release(&set->lock);
    return slab;
}

void slab_classes_end_lease(struct lease *lease) {
    if (!lease->slab) return;
    struct slab_class *set = class_of(lease->slab);
    lock_acquire(&set->lock);
    end_lease(lease);
    lock_release(&set->lock);
}

static bool add_slab(struct slab_class *set, size_t size_class) {
    if (!set->slabs[SPARE].first) {
        struct collected_slab *record = metadata_allocate(collected_slab_record_size(size_class));
        if (!record) return false;
        list_append(&set->slabs[SPARE], &record->node);
    }
    bool is_zero = false;
    struct run run =
        pages_take((struct page_request){&source, .least = 1, .is_dense = true, .may_pass_mark = true}, &is_zero);
    if (!run.start) return false;
    if (run.length > 1) pages_give_back(&source, (struct run){run.start + UNIT_SIZE, run.length - 1});
    struct collected_slab *slab = slab_of(set->slabs[SPARE].first);
    list_remove(&set->slabs[SPARE], &slab->node);
    collected_slab_format(slab, run.start, size_class);
    slab->standing = OFFERING;
    list_append(&set->slabs[OFFERING], &slab->node);
    struct unit *unit = known_unit_at(run.start);
    unit->collected_slab = slab;
    STORE(&unit->kind, KIND_COLLECTED);
    STORE(known_slab_for(run.start), (uint32_t)((uintptr_t)run.start >> UNIT_SHIFT));
    pacing_note_growth(UNIT_SIZE);
    return true;
}

bool slab_classes_grow(size_t size_class) {
    struct slab_class *set = &classes[size_class - 1];
    lock_acquire(&set->lock);
    bool has_grown = add_slab(set, size_class);
    lock_release(&set->lock);
    return has_grown;
}

void slab_classes_offer(struct collected_slab *slab, uint64_t parts) {
    lock_acquire(&class_of(slab)->lock);
    STORE(&slab->offered, LOAD(&slab->offered) | parts);
    refile(slab);
    lock_release(&class_of(slab)->lock);
}

void slab_classes_chain_custom(struct collected_slab *slab) {
    struct slab_class *set = class_of(slab);
    lock_acquire(&set->lock);
    if (!LOAD(&slab->expects_custom)) {
        slab->next_custom = set->first_custom;
        set->first_custom = slab;
        STORE(&slab->expects_custom, true);
    }
    lock_release(&set->lock);
}

/* One slab at a time, so that the class's lock is never held for long. */
static bool sweep_next(size_t position) {
    struct slab_class *set = &classes[position];
    lock_acquire(&set->lock);
    bool has_slab = !is_swept(set);
    if (has_slab) release_if_empty(sweep_first(set));
    if (!has_slab && LOAD(&sweep_position) == position) STORE(&sweep_position, position + 1);
    lock_release(&set->lock);
    return has_slab;
}

bool slab_classes_sweep_some(void) {
    for (size_t position; (position = LOAD(&sweep_position)) < CLASS_COUNT;) {
        if (sweep_next(position)) return true;
    }
    return false;
}

void slab_classes_release_empty(void) {
    for (struct slab_class *set = classes; set < classes + CLASS_COUNT; set++) {
        lock_acquire(&set->lock);
        for (struct collected_slab *slab = next_slab(&set->slabs[OFFERING], NULL), *next = NULL; slab; slab = next) {
            next = next_slab(&set->slabs[OFFERING], slab);
            release_if_empty(slab);
        }
        lock_release(&set->lock);
    }
}

static size_t unswept_bytes(struct word_span rest) {
    size_t bytes = 0;
    for (const struct collected_slab *slab; (slab = span_take(&rest));) {
        for (size_t word = 0; word < slab_bitmap_words(slab); word++)
            bytes += count_bits(*rest.next++) * slab->block_size;
    }
    return bytes;
}

size_t slab_classes_live_bytes(void) {
    size_t bytes = 0;
    for (struct slab_class *set = classes; set < classes + CLASS_COUNT; set++) {
        lock_acquire(&set->lock);
        for (const struct list *list = set->slabs; list < set->slabs + SPARE; list++) {
            for (struct collected_slab *slab = NULL; (slab = next_slab(list, slab));)
                bytes += collected_slab_count_allocated(slab) * slab->block_size;
        }
        bytes -= unswept_bytes(set->unswept);
        lock_release(&set->lock);
    }
    return bytes;
}

RACY_READER static void visit_typed_in(const struct collected_slab *slab, void (*visit)(void *block, void *context),
                                       void *context) {
    for (size_t index = 0; index < slab->capacity; index++) {
        if (slab->states[index] & TYPED) visit(slab->start + index * slab->block_size, context);
    }
}

void slab_classes_visit_typed(void (*visit)(void *block, void *context), void *context) {
    for (struct slab_class *set = classes; set < classes + CLASS_COUNT; set++) {
        lock_acquire(&set->lock);
        for (const struct list *list = set->slabs; list < set->slabs + SPARE; list++) {
            for (struct collected_slab *slab = NULL; (slab = next_slab(list, slab));)
                visit_typed_in(slab, visit, context);
        }
        lock_release(&set->lock);
    }
}

void slab_classes_visit_locks(lock_visitor *visit, void *context) {
    for (struct slab_class *set = classes; set < classes + CLASS_COUNT; set++)
        visit(&set->lock, context);
}

/* A slab with room is listed even if it has no garbage, so that the sweep finds what free has left there. */
static void list_slabs(const struct list *list, struct verdict *verdict, unsigned flag) {
    for (struct collected_slab *slab = NULL; (slab = next_slab(list, slab));) {
        if (collected_slab_list_unmarked(slab, flag, verdict->end + 1) + 1 == slab->capacity) continue;
        verdict_add(verdict, slab);
        verdict->end += slab_bitmap_words(slab);
    }
}

void slab_classes_list(struct verdict *verdict, struct block_set *set, unsigned flag) {
    for (size_t index = 0; index < CLASS_COUNT; index++) {
        set->of_class[index].next = verdict->end;
        list_slabs(&classes[index].slabs[FULL], verdict, flag);
        list_slabs(&classes[index].slabs[OFFERING], verdict, flag);
        set->of_class[index].end = verdict->end;
    }
}

void slab_classes_start_sweep(const struct block_set *garbage) {
    for (size_t index = 0; index < CLASS_COUNT; index++)
        classes[index].unswept = garbage->of_class[index];
    STORE(&sweep_position, 0);
}

static size_t visit_custom_in(struct collected_slab *slab, void (*visit)(void *block)) {
    size_t count = 0;
    for (size_t group = 0; group < slab_group_count(slab); group++) {
        uint64_t states = slab_groups(slab)[group];
        count += count_states_with(states, CUSTOM);
        for (uint64_t rest = visit ? pack_states_with(states, CUSTOM) : 0; rest; rest = without_lowest_bit(rest))
            visit(slab->start + (group * 8 + lowest_bit(rest)) * slab->block_size);
    }
    return count;
}

/* A slab that has none leaves the chain, unless a thread may be about to allocate one there. */
size_t slab_classes_visit_custom(void (*visit)(void *block)) {
    size_t total = 0;
    for (struct slab_class *set = classes; set < classes + CLASS_COUNT; set++) {
        for (struct collected_slab **link = &set->first_custom, *slab = NULL; (slab = *link);) {
            size_t count = visit_custom_in(slab, visit);
            total += count;
            if (count > 0 || slab->leased) {
                link = &slab->next_custom;
            } else {
                STORE(&slab->expects_custom, false);
                *link = slab->next_custom;
            }
        }
    }
    return total;
}

static void unmark(struct collected_slab *slab) {
    for (size_t group = 0; group < slab_group_count(slab); group++)
        slab_groups(slab)[group] = unmarked_states(slab_groups(slab)[group]);
}

void slab_classes_unmark(void) {
    for (struct slab_class *set = classes; set < classes + CLASS_COUNT; set++) {
        for (const struct list *list = set->slabs; list < set->slabs + SPARE; list++) {
            for (struct collected_slab *slab = NULL; (slab = next_slab(list, slab));)
                unmark(slab);
        }
    }
}

static const char *check_list(const struct slab_class *set, enum slab_standing standing, size_t *slab_count) {
    for (struct collected_slab *slab = NULL; (slab = next_slab(&set->slabs[standing], slab)); ++*slab_count) {
        REQUIRE(list_node_is_linked(&slab->node) && class_of(slab) == set && slab->standing == standing,
                "a collected slab is on the wrong list");

        const char *broken = collected_slab_check(slab);
        REQUIRE(!broken, broken);
    }
    return NULL;
}

const char *slab_classes_check(size_t *slab_count) {
    const char *broken = NULL;
    for (size_t index = 0; index < KNOWN_SLAB_COUNT; index++) {
        const void *start = (void *)((uintptr_t)LOAD(&known_slabs[index]) << UNIT_SHIFT);
        REQUIRE(!start || collected_slab_in(unit_at(start)), "a unit that is cached as a collected slab is none");
    }
    for (const struct slab_class *set = classes; set < classes + CLASS_COUNT; set++) {
        REQUIRE(is_swept(set) || set >= classes + LOAD(&sweep_position), "the sweep has missed a slab");
        for (enum slab_standing standing = FULL; standing < SPARE && !broken; standing++)
            broken = check_list(set, standing, slab_count);
    }
    return broken;
}
