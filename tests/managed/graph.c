#include "managed/graph.h"

#include "support/random.h"

#define DEFAULT_ADDRESS_MASK UINT64_C(0x0000fffffffffff0)

enum { PHASE_COUNT = 10, PRECISE_COUNT = 96, AMBIGUOUS_COUNT = 12, HUB_WIDTH = 300 };

/* Each but the last has its id in its second word. A word that is neither that nor a child is filler. */
enum shape { LEAF, PAIR, VECTOR, RECORD, EPHEMERON };

enum { ID_WORD = 1 };

static struct layout {
    size_t words, child_count, child_words[4];
    bool has_trailing_children;
    const struct pac_type *type;
} layouts[] = {
    [LEAF] = {.words = 2},
    [PAIR] = {.words = 3, .child_count = 2, .child_words = {2, 0}},
    [VECTOR] = {.words = 3, .child_count = 1, .child_words = {0}, .has_trailing_children = true},
    [RECORD] = {.words = 70, .child_count = 4, .child_words = {2, 63, 64, 69}},
};

/* What a child or a root holds: the address of object `id`, unless that is 0, and `bits`. */
struct value {
    size_t id;
    uintptr_t bits;
};

struct object {
    enum shape shape;
    size_t words;
    size_t child_count;
    struct value *children; /* of an ephemeron, the key and the value */
    uintptr_t filler;       /* often another object's address, which must neither keep that nor follow it */
    uintptr_t pinned_at;
    size_t hash;
    size_t registrations;
    bool has_hash, is_cleared;
    bool was_unreachable; /* at some time since the heap and the model last agreed exactly */
    size_t reached_in, seen_in;
    uintptr_t *seen_at;
};

/* An object of the model, and where it is. On the stack, this keeps it there. */
struct handle {
    size_t id;
    uintptr_t *words;
};

static struct trial trial;
static uint64_t random_state;
static uintptr_t address_mask;
static void *malloc_block;

static struct object *objects;
static size_t object_count, pass, *queue, queue_length;

static uintptr_t precise_words[PRECISE_COUNT], ambiguous_words[AMBIGUOUS_COUNT], ballast_word;
static struct value precise_values[PRECISE_COUNT], shared_value;
static struct handle ambiguous_handles[AMBIGUOUS_COUNT];
static struct handle hub; /* is pinned, at the far end of the ballast */

static size_t fixed_bytes, ephemeron_bytes;

static size_t below(size_t bound) {
    return random_below(&random_state, bound);
}

static bool one_in(size_t odds) {
    return below(odds) == 0;
}

/* Words. */

static uintptr_t tagged(uintptr_t bits) {
    return (bits & ~trial.options.tag_mask) | trial.options.tag;
}

static struct value reference_to(struct handle handle) {
    return (struct value){handle.id, tagged(one_in(2) ? random_next(&random_state) & ~address_mask : 0)};
}

static uintptr_t word_for(struct value value, struct handle target) {
    return value.bits | (value.id ? (uintptr_t)target.words : 0);
}

/* Where there are tags, this may differ from a reference to `decoy` only by its tag. */
static struct value non_reference(struct handle decoy) {
    uintptr_t mask = trial.options.tag_mask;
    if (mask && one_in(2)) return (struct value){0, tagged((uintptr_t)decoy.words) ^ bit(lowest_bit(mask))};
    const uintptr_t choices[] = {0, below(5000), (uintptr_t)&trial, (uintptr_t)malloc_block, UINTPTR_MAX};
    uintptr_t bits = choices[below(COUNT_OF(choices))];
    return (struct value){0, one_in(2) ? tagged(bits) : bits};
}

static struct handle decode(uintptr_t word, struct value expected) {
    assert_int_equal(expected.id ? word & ~address_mask : word, expected.bits);
    if (!expected.id) return (struct handle){0};
    struct handle handle = {expected.id, (uintptr_t *)(word & address_mask)};
    enum shape shape = objects[handle.id].shape;
    if (shape == EPHEMERON) return handle;
    assert_int_equal(handle.words[ID_WORD], handle.id);
    assert_ptr_equal(pac_managed_type(handle.words), layouts[shape].type);
    return handle;
}

static uintptr_t *slot_of(struct handle handle, size_t child) {
    const struct layout *layout = &layouts[objects[handle.id].shape];
    if (child < layout->child_count) return &handle.words[layout->child_words[child]];
    return &handle.words[layout->words + child - layout->child_count];
}

static bool is_filler(const struct object *object, size_t word) {
    const struct layout *layout = &layouts[object->shape];
    if (word >= layout->words) return !layout->has_trailing_children;
    for (size_t child = 0; child < layout->child_count; child++) {
        if (layout->child_words[child] == word) return false;
    }
    return word != ID_WORD;
}

/* The model's own trace. */

static bool is_reached(size_t id) {
    return !id || objects[id].reached_in == pass;
}

static void reach(size_t id) {
    if (is_reached(id)) return;
    objects[id].reached_in = pass;
    queue[queue_length++] = id;
}

/* The ephemerons of a key that has been revived may have been cleared unseen. */
static void reach_values_of_live_keys(void) {
    for (size_t index = 0; index < queue_length; index++) {
        const struct object *object = &objects[queue[index]];
        if (object->shape != EPHEMERON || object->is_cleared) continue;
        size_t key = object->children[0].id;
        if (is_reached(key) && !objects[key].was_unreachable) reach(object->children[1].id);
    }
}

/* It has to run before anything that can revive an object. It leaves what it reached in the queue. */
static void trace(void) {
    pass++;
    queue_length = 0;
    reach(hub.id);
    reach(shared_value.id);
    for (size_t index = 0; index < PRECISE_COUNT; index++)
        reach(precise_values[index].id);
    for (size_t index = 0; index < AMBIGUOUS_COUNT; index++)
        reach(ambiguous_handles[index].id);
    for (size_t next = 0; next < queue_length;) {
        const struct object *object = &objects[queue[next++]];
        for (size_t child = 0; object->shape != EPHEMERON && child < object->child_count; child++)
            reach(object->children[child].id);
        if (next == queue_length) reach_values_of_live_keys();
    }
    for (size_t id = 1; id < object_count; id++)
        objects[id].was_unreachable |= !is_reached(id);
}

static size_t reached_bytes(void) {
    size_t bytes = 0;
    for (size_t index = 0; index < queue_length; index++) {
        const struct object *object = &objects[queue[index]];
        size_t size = object->words * sizeof(void *);
        if (object->shape == EPHEMERON) bytes += ephemeron_bytes;
        if (object->shape != EPHEMERON)
            bytes += round_up(size + 8, 16) + (size > PAC_MANAGED_SMALL_MAX ? TRAILER_BYTES : 0);
    }
    return bytes;
}

/* Needs a fresh trace. */
static bool read_ephemeron(struct handle handle, struct handle parts[2]) {
    struct object *object = &objects[handle.id];
    uintptr_t words[2];
    if (!pac_managed_ephemeron_get(self, handle.words, &words[0], &words[1])) {
        if (!object->is_cleared && !objects[object->children[0].id].was_unreachable)
            fail_msg("ephemeron %zu lost a key that was alive", handle.id);
        object->is_cleared = true;
        return false;
    }
    assert_false(object->is_cleared);
    for (size_t part = 0; part < 2; part++)
        parts[part] = decode(words[part], object->children[part]);
    return true;
}

/* The comparison. It has no safepoint, so addresses hold throughout. */

static void see(struct handle handle) {
    struct object *object = &objects[handle.id];
    if (!handle.id) return;
    if (object->seen_in == pass) {
        assert_ptr_equal(handle.words, object->seen_at);
        return;
    }
    object->seen_in = pass;
    object->seen_at = handle.words;
    queue[queue_length++] = handle.id;
}

static void compare_object(struct handle handle) {
    const struct object *object = &objects[handle.id];
    if (object->pinned_at) assert_ptr_equal(handle.words, object->pinned_at);
    if (object->has_hash) assert_int_equal(pac_managed_hash(self, handle.words), object->hash);
    if (object->shape == EPHEMERON) {
        struct handle parts[2];
        if (!read_ephemeron(handle, parts)) return;
        see(parts[0]);
        see(parts[1]);
        return;
    }
    for (size_t word = 0; word < object->words; word++) {
        if (is_filler(object, word) && handle.words[word] != object->filler) fail_msg("object %zu changed", handle.id);
    }
    for (size_t child = 0; child < object->child_count; child++)
        see(decode(pac_managed_load(self, slot_of(handle, child)), object->children[child]));
}

static void compare_queued(void) {
    for (size_t next = 0; next < queue_length; next++)
        compare_object((struct handle){queue[next], objects[queue[next]].seen_at});
}

static struct handle shared_handle(void) {
    return decode(pac_managed_load(self, pac_managed_shared_root(self)), shared_value);
}

static NOINLINE void compare_all(void) {
    struct handle shared = shared_handle();
    trace();
    queue_length = 0;
    see(shared);
    see(hub);
    for (size_t index = 0; index < PRECISE_COUNT; index++)
        see(decode(precise_words[index], precise_values[index]));
    for (size_t index = 0; index < AMBIGUOUS_COUNT; index++)
        see(ambiguous_handles[index]);
    compare_queued();
}

/* Needs a fresh trace. */
static struct handle take_finalized(void) {
    uintptr_t *words = pac_managed_next_finalized(self);
    if (!words) return (struct handle){0};
    struct handle handle = {words[ID_WORD], words};
    assert_in_range(handle.id, 1, object_count - 1);
    assert_true(objects[handle.id].was_unreachable);
    assert_at_least(objects[handle.id].registrations--, 1);
    queue_length = 0;
    see(handle);
    compare_queued();
    return handle;
}

/* The program. */

static struct handle random_root(void) {
    if (one_in(2)) return hub;
    if (one_in(8)) return shared_handle();
    if (one_in(8)) return ambiguous_handles[below(AMBIGUOUS_COUNT)];
    size_t index = below(PRECISE_COUNT);
    return decode(precise_words[index], precise_values[index]);
}

static bool has_slots(struct handle handle) {
    return handle.id && objects[handle.id].shape != EPHEMERON && objects[handle.id].child_count > 0;
}

/* Half of the choices fall among the first and last few, so that wide objects lead somewhere too. */
static size_t random_child(struct handle handle) {
    size_t count = objects[handle.id].child_count;
    return handle.id == hub.id || one_in(2) ? below(count) : (count * 3 - 3 + below(6)) % count;
}

static struct handle random_object(bool needs_slots) {
    struct handle found = hub;
    struct handle next = random_root();
    for (size_t steps = 2 + below(8); next.id && steps > 0; steps--) {
        if (has_slots(next) || !needs_slots) found = next;
        if (!has_slots(next)) break;
        size_t child = random_child(next);
        next = decode(pac_managed_load(self, slot_of(next, child)), objects[next.id].children[child]);
    }
    return found;
}

static void store(struct handle parent, size_t child, struct value value, struct handle target) {
    objects[parent.id].children[child] = value;
    pac_managed_store(self, parent.words, slot_of(parent, child), word_for(value, target));
}

static void hold_ambiguously(struct handle target) {
    size_t index = below(AMBIGUOUS_COUNT);
    ambiguous_handles[index] = target;
    ambiguous_words[index] = word_for(reference_to(target), target);
    if (target.id && one_in(2))
        ambiguous_words[index] = (uintptr_t)target.words + below(max_size(objects[target.id].words * 8, 1));
}

/* Puts the value somewhere, mostly where that cuts nothing off. */
static void put(struct value value, struct handle target) {
    if (one_in(30)) {
        size_t index = below(PRECISE_COUNT);
        precise_values[index] = value;
        precise_words[index] = word_for(value, target);
    } else if (one_in(100)) {
        hold_ambiguously(value.id ? target : (struct handle){0});
    } else if (one_in(500)) {
        void *shared = pac_managed_shared_root(self);
        shared_value = value;
        pac_managed_store(self, shared, shared, word_for(value, target));
    } else {
        struct handle parent;
        size_t child;
        do {
            parent = random_object(true);
            child = random_child(parent);
        } while (objects[parent.id].children[child].id && !one_in(6));
        store(parent, child, value, target);
    }
}

static void put_reference(struct handle target) {
    if (target.id) put(reference_to(target), target);
}

static struct handle add_object(void *words, struct object object) {
    assert_non_null(words);
    assert_true(is_aligned(words, 16));
    object.children = calloc(object.child_count + 1, sizeof(struct value));
    objects[object_count] = object;
    return (struct handle){object_count++, words};
}

static struct handle make_object(enum shape shape, size_t extra_words, uintptr_t filler) {
    const struct layout *layout = &layouts[shape];
    struct object object = {.shape = shape, .words = layout->words + extra_words, .filler = filler};
    object.child_count = layout->child_count + (layout->has_trailing_children ? extra_words : 0);
    struct handle handle = add_object(pac_managed_new(self, layout->type, extra_words * sizeof(void *)), object);
    assert_true(is_filled_with(handle.words, object.words * sizeof(void *), 0));
    handle.words[ID_WORD] = handle.id;
    for (size_t word = 0; word < object.words; word++) {
        if (is_filler(&object, word)) handle.words[word] = filler;
    }
    return handle;
}

static size_t random_extra_words(void) {
    if (one_in(600)) return 8000 + below(12000);
    if (one_in(150)) return 1015 + below(12); /* either side of the largest small object */
    if (one_in(100)) return below(4000);
    return one_in(10) ? below(130) : below(5);
}

static struct handle make_random_object(void) {
    static const enum shape shapes[] = {LEAF, PAIR, PAIR, PAIR, VECTOR, VECTOR, VECTOR, RECORD};
    struct handle child = random_object(false);
    enum shape shape = shapes[below(COUNT_OF(shapes))];
    struct handle fresh = make_object(shape, random_extra_words(), tagged((uintptr_t)child.words));
    if (!has_slots(fresh) || !one_in(4)) return fresh;
    struct value value = reference_to(child);
    if (objects[fresh.id].words * sizeof(void *) <= PAC_MANAGED_SMALL_MAX) {
        objects[fresh.id].children[0] = value;
        *slot_of(fresh, 0) = word_for(value, child);
    } else {
        store(fresh, 0, value, child);
    }
    return fresh;
}

static void add_new(void) {
    put_reference(make_random_object());
}

static void add_edge(void) {
    put_reference(random_object(false));
}

static void add_non_reference(void) {
    put(non_reference(random_object(false)), hub);
}

/* This is how a program hides an object from a marker. */
static void move_edge(void) {
    struct handle parent = random_object(true);
    size_t child = random_child(parent);
    struct handle moved = decode(pac_managed_load(self, slot_of(parent, child)), objects[parent.id].children[child]);
    store(parent, child, non_reference(moved), moved);
    put_reference(moved);
}

static void add_ephemeron(void) {
    struct handle key = one_in(4) ? make_random_object() : random_object(false);
    struct handle value = one_in(4) ? random_object(false) : make_random_object();
    if (has_slots(value) && one_in(2)) store(value, random_child(value), reference_to(key), key);
    struct value parts[] = {one_in(10) ? non_reference(key) : reference_to(key),
                            one_in(10) ? non_reference(value) : reference_to(value)};
    void *words = pac_managed_ephemeron_new(self, word_for(parts[0], key), word_for(parts[1], value));
    struct handle ephemeron = add_object(words, (struct object){.shape = EPHEMERON, .child_count = 2});
    memcpy(objects[ephemeron.id].children, parts, sizeof parts);
    put_reference(ephemeron);
}

static void use_ephemeron(void) {
    for (int tries = 0; tries < 10; tries++) {
        struct handle parts[2];
        struct handle handle = random_object(false);
        if (objects[handle.id].shape != EPHEMERON) continue;
        trace();
        if (read_ephemeron(handle, parts)) put_reference(parts[below(2)]);
        return;
    }
}

static void switch_pin(void) {
    struct handle handle = random_object(false);
    if (handle.id == hub.id) return;
    bool is_pinned = one_in(2);
    pac_managed_pin(self, handle.words, is_pinned);
    objects[handle.id].pinned_at = is_pinned ? (uintptr_t)handle.words : 0;
}

static void take_hash(void) {
    struct handle handle = random_object(false);
    struct object *object = &objects[handle.id];
    size_t hash = pac_managed_hash(self, handle.words);
    if (object->has_hash) assert_int_equal(hash, object->hash);
    object->has_hash = true;
    object->hash = hash;
}

static void register_object(void) {
    struct handle handle = one_in(4) ? make_random_object() : random_object(false);
    if (objects[handle.id].shape == EPHEMERON) return;
    assert_int_equal(pac_managed_finalize(self, handle.words), 0);
    objects[handle.id].registrations++;
}

static void revive_finalized(void) {
    trace();
    put_reference(take_finalized());
}

static void make_garbage(void) {
    for (size_t count = below(min_size(trial.steps / 20, 200)); count > 0; count--)
        assert_non_null(pac_managed_new(self, layouts[LEAF].type, below(500)));
}

static void collect_a_little(void) {
    assert_int_equal(pac_managed_collect(self, one_in(4) ? PAC_MANAGED_MINOR : PAC_MANAGED_SLICE), 0);
}

static NOINLINE void take_step(void) {
    static const struct {
        void (*run)(void);
        size_t weight;
    } actions[] = {{add_new, 440},      {add_edge, 80},        {add_non_reference, 60}, {move_edge, 250},
                   {add_ephemeron, 40}, {use_ephemeron, 10},   {switch_pin, 20},        {take_hash, 40},
                   {make_garbage, 20},  {register_object, 20}, {revive_finalized, 3},   {collect_a_little, 17}};
    size_t index = 0;
    for (size_t choice = below(1000); choice >= actions[index].weight; index++)
        choice -= actions[index].weight;
    actions[index].run();
}

/* The phases. */

static NOINLINE size_t drop_finalized(void) {
    size_t count = 0;
    for (trace(); take_finalized().id;)
        count++;
    return count;
}

static NOINLINE void require_dead_things_gone(void) {
    compare_all();
    for (size_t id = 1; id < object_count; id++)
        objects[id].was_unreachable = false;
    trace();
    for (size_t id = 1; id < object_count; id++) {
        const struct object *object = &objects[id];
        if (!is_reached(id) && object->registrations > 0) fail_msg("object %zu was not finalized", id);
        if (is_reached(id) && object->shape == EPHEMERON && !object->is_cleared && !is_reached(object->children[0].id))
            fail_msg("ephemeron %zu kept a dead key", id);
    }
    assert_int_equal(heap_stats().live_bytes, fixed_bytes + reached_bytes());
}

static NOINLINE void end_phase(enum pac_managed_collection kind) {
    assert_consistent();
    collect(kind);
    if (kind == PAC_MANAGED_MINOR || kind == PAC_MANAGED_SLICE) {
        compare_all();
        return;
    }
    while (drop_finalized() > 0)
        collect(kind);
    require_dead_things_gone();
}

static void report_graph_roots(struct pac_managed_thread *thread, void *unused) {
    (void)unused;
    pac_managed_add_roots(thread, precise_words, PRECISE_COUNT * 2 / 3, PAC_MANAGED_PRECISE);
    pac_managed_add_roots(thread, ambiguous_words, AMBIGUOUS_COUNT, PAC_MANAGED_AMBIGUOUS);
    pac_managed_add_roots(thread, precise_words + PRECISE_COUNT / 3, PRECISE_COUNT * 2 / 3, PAC_MANAGED_PRECISE);
    pac_managed_add_roots(thread, precise_words, 4, PAC_MANAGED_PRECISE);
    pac_managed_add_roots(thread, &ballast_word, 1, PAC_MANAGED_PRECISE);
}

static void define_types(void) {
    for (struct layout *layout = layouts; layout < layouts + COUNT_OF(layouts) && !layout->type; layout++) {
        size_t offsets[COUNT_OF(layout->child_words)];
        for (size_t child = 0; child < layout->child_count; child++)
            offsets[child] = layout->child_words[child] * sizeof(void *);
        struct pac_layout definition = {
            "shape", layout->words * sizeof(void *), offsets, layout->child_count, layout->has_trailing_children, NULL};
        layout->type = pac_block_define(&definition, sizeof definition);
    }
}

static NOINLINE void make_ephemeron_to_measure(void) {
    ballast_word = tagged((uintptr_t)pac_managed_ephemeron_new(self, 0, 0));
}

static NOINLINE void make_hub_and_ballast(void) {
    hub = make_object(VECTOR, HUB_WIDTH, 0);
    pac_managed_pin(self, hub.words, true);
    ballast_word = tagged((uintptr_t)hub.words);
    for (size_t count = 0; count < trial.ballast; count++) {
        struct node *node = make_node(0, 0);
        node->left = (struct node *)ballast_word;
        ballast_word = tagged((uintptr_t)node);
    }
    fixed_bytes += trial.ballast * NODE_BYTES;
}

static NOINLINE void set_up(void) {
    define_types();
    open_heap(trial.options);
    random_state = trial.seed;
    address_mask = trial.options.address_mask ? trial.options.address_mask : DEFAULT_ADDRESS_MASK;
    malloc_block = malloc(100);
    size_t most_objects = 3 * PHASE_COUNT * trial.steps + 2;
    objects = calloc(most_objects, sizeof *objects);
    queue = calloc(most_objects, sizeof *queue);
    object_count = 1;
    pac_managed_set_roots(self, report_graph_roots, NULL);
    assert_non_null(pac_managed_shared_root(self));
    fixed_bytes = live_bytes();
    make_ephemeron_to_measure();
    ephemeron_bytes = live_bytes() - fixed_bytes;
    make_hub_and_ballast();
}

static void tear_down(void) {
    close_heap();
    for (size_t id = 1; id < object_count; id++)
        free(objects[id].children);
    free(objects);
    free(queue);
    free(malloc_block);
    memset(precise_words, 0, sizeof precise_words);
    memset(precise_values, 0, sizeof precise_values);
    memset(ambiguous_words, 0, sizeof ambiguous_words);
    memset(ambiguous_handles, 0, sizeof ambiguous_handles);
    shared_value = (struct value){0};
    ballast_word = 0;
}

void run_trial(struct trial chosen) {
    static const enum pac_managed_collection endings[] = {PAC_MANAGED_MINOR, PAC_MANAGED_FULL, PAC_MANAGED_COMPACT,
                                                          PAC_MANAGED_SLICE, PAC_MANAGED_REORDER};
    trial = chosen;
    set_up();
    for (size_t phase = 0; phase < PHASE_COUNT; phase++) {
        for (size_t step = 0; step < trial.steps; step++)
            take_step();
        end_phase(endings[phase % COUNT_OF(endings)]);
    }
    assert_at_least(queue_length, trial.steps / 4); /* or the graph has withered, and proves little */
    tear_down();
}
