/* Marking beside a program that has disappearing links or mark procedures. */
#include <sys/mman.h>

#include "libgc/objects.h"

#define TEST_IN_CYCLES(name) TEST_WITH(name, "gc_concurrent=1", "gc_concurrent=1,checks=full")
#define TEST_IN_CYCLES_AS_BDWGC(name) TEST_WITH(name, "gc_concurrent=1", "gc_concurrent=1,checks=full", "bdwgc")

static size_t pauses, cycles, deaths;
static void *volatile ballast;
static void *volatile revived[COUNT];

/* A full stop has counted itself by the time that it ends. */
static void note_pause(GC_EventType event) {
    static GC_word number;
    if (event == GC_EVENT_START) number = GC_get_gc_no();
    if (event != GC_EVENT_END) return;
    pauses++;
    cycles += GC_get_gc_no() == number;
}

/* Beside the ballast, COUNT small objects are too few to call for a full stop. */
static void start(void) {
    GC_INIT();
    ballast = GC_MALLOC_ATOMIC(2 * MIB);
    GC_gcollect();
    GC_set_on_collection_event(note_pause);
}

static void allocate_until_pause(void) {
    wipe_stack();
    for (size_t before = pauses; pauses == before;)
        assert_non_null(GC_MALLOC_ATOMIC(500));
}

static void allocate_until_verdict(void) {
    wipe_stack();
    for (GC_word before = GC_get_gc_no(); GC_get_gc_no() == before;)
        assert_non_null(GC_MALLOC_ATOMIC(500));
}

/* Each leads to an object of its own, and that to one of `size` bytes. The first few of those have finalizers. */
static NOINLINE void ***make_links(size_t size, size_t finalizers) {
    void ***links = malloc(COUNT * sizeof *links);
    for (size_t index = 0; index < COUNT; index++) {
        links[index] = GC_MALLOC(16);
        links[index][0] = memset(GC_MALLOC_ATOMIC(size), 7, size);
        if (index < finalizers) GC_register_finalizer(links[index][0], count_death, &deaths, NULL, NULL);
        (index % 2 ? GC_register_long_link : GC_general_register_disappearing_link)((void **)&links[index],
                                                                                    links[index]);
    }
    return links;
}

static size_t count_cleared(void ***links) {
    size_t count = 0;
    for (size_t index = 0; index < COUNT; index++)
        count += !links[index];
    return count;
}

TEST_IN_CYCLES(what_is_read_from_a_link_after_the_snapshot_stays_whole_and_is_not_finalized) {
    start();
    void ***links = make_links(32, 20);
    allocate_until_pause();
    assert_int_equal(cycles, 1);
    for (size_t index = 0; index < COUNT; index++)
        revived[index] = links[index];
    for (int round = 0; round < 3; round++)
        allocate_until_verdict();
    GC_gcollect();
    assert_int_equal(count_cleared(links) + deaths, 0);
    for (size_t index = 0; index < COUNT; index++)
        assert_true(GC_base(links[index][0]) && *(char *)links[index][0] == 7);
}

static size_t collections_until_cleared(void ***links) {
    size_t count = 0;
    for (; count < 40 && count_cleared(links) < MOST; count++)
        allocate_until_verdict();
    return count;
}

TEST_IN_CYCLES(a_few_links_go_after_many_cycles_in_one_full_stop) {
    start();
    assert_int_equal(collections_until_cleared(make_links(32, 0)), 17);
    assert_int_equal(cycles, 16);
}

TEST_IN_CYCLES(links_that_keep_much_memory_go_in_the_collection_after_a_cycle) {
    start();
    assert_int_equal(collections_until_cleared(make_links(4 * KIB, 0)), 2);
}

TEST_IN_CYCLES(so_do_links_that_hold_up_many_finalizers) {
    start();
    assert_int_equal(collections_until_cleared(make_links(32, COUNT)), 2);
}

enum { ENTRIES = 2048 };
static GC_word keys[ENTRIES];
static void *volatile values[ENTRIES];

/* The entry holds its value by a plain pointer, until a later call finds that its key has gone. */
static NOINLINE void add_to_weak_table(size_t value_size) {
    size_t vacant = ENTRIES;
    for (size_t index = 0; index < ENTRIES; index++) {
        if (!keys[index]) values[vacant = index] = NULL;
    }
    assert_at_most(vacant, ENTRIES - 1);
    void *key = GC_MALLOC(16);
    keys[vacant] = GC_HIDE_POINTER(key);
    GC_general_register_disappearing_link((void **)&keys[vacant], key);
    values[vacant] = GC_MALLOC_ATOMIC(value_size);
}

TEST_IN_CYCLES_AS_BDWGC(a_weak_table_of_small_keys_and_large_values_stays_bounded) {
    start();
    for (size_t count = 0; count < 8000; count++)
        add_to_weak_table(128 * KIB);
}

static NOINLINE void drop_holders(GC_word *hidden_links) {
    for (size_t index = 0; index < COUNT; index++) {
        void **link = GC_MALLOC_ATOMIC(8);
        GC_general_register_disappearing_link(link, ballast);
        hidden_links[index] = GC_HIDE_POINTER(link);
    }
}

static size_t count_known(const GC_word *hidden_links) {
    size_t count = 0;
    for (size_t index = 0; index < COUNT; index++)
        count += (size_t)GC_unregister_disappearing_link(GC_REVEAL_POINTER(hidden_links[index]));
    return count;
}

TEST_IN_CYCLES(a_cycle_forgets_the_links_in_dead_objects) {
    static GC_word hidden_links[COUNT];
    start();
    drop_holders(hidden_links);
    allocate_until_verdict();
    assert_int_equal(cycles, 1);
    assert_at_most(count_known(hidden_links), COUNT - MOST);
}

/* Nothing else of their size is allocated, so the freed places can stand for new objects there. */
TEST_WITH(but_not_one_that_has_been_made_since_where_a_freed_object_had_one, "gc_concurrent=1") {
    static GC_word old_links[COUNT];
    static GC_word new_links[COUNT];
    start();
    drop_holders(old_links);
    for (size_t index = 0; index < COUNT; index++)
        GC_free(GC_REVEAL_POINTER(old_links[index]));
    allocate_until_pause();
    GC_word number = GC_get_gc_no();
    for (size_t index = 0; index < COUNT; index++) {
        new_links[index] = old_links[index];
        GC_general_register_disappearing_link(GC_REVEAL_POINTER(new_links[index]), ballast);
    }
    if (number == 1) allocate_until_verdict();
    assert_int_equal(count_known(new_links), COUNT);
}

static size_t calls;
static bool asks_for_marks;

static struct GC_ms_entry *mark_hidden(GC_word *words, struct GC_ms_entry *top, struct GC_ms_entry *limit,
                                       GC_word unused) {
    (void)unused;
    calls++;
    top = GC_MARK_AND_PUSH((void *)words[2], top, limit, NULL);
    if (!words[1] || (asks_for_marks && (!GC_is_marked(words) || GC_is_marked(GC_REVEAL_POINTER(words[1])))))
        return top;
    return GC_MARK_AND_PUSH(GC_REVEAL_POINTER(words[1]), top, limit, NULL);
}

/* In a slab, in a chunk, and in a mapping of its own. */
static NOINLINE void hide_counted(int kind) {
    for (size_t index = 0; index < COUNT; index++) {
        GC_word *holder = revived[index] = GC_generic_malloc(index == 0 ? 8 * MIB : index == 1 ? 5000 : 24, kind);
        holder[1] = GC_HIDE_POINTER(counted(&deaths));
    }
}

static int kind_with(GC_mark_proc procedure) {
    return (int)GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(procedure), 0), 0, 1);
}

static void start_with_procedure(void) {
    start();
    GC_disable();
    hide_counted(kind_with(mark_hidden));
    GC_enable();
}

TEST_IN_CYCLES(a_mark_procedure_runs_in_the_process_itself_for_objects_that_roots_or_their_like_point_to) {
    start_with_procedure();
    for (size_t index = COUNT - 1; index > 0; index--) {
        GC_word *holder = revived[index - 1];
        holder[2] = (GC_word)revived[index];
        revived[index] = NULL;
    }
    collect();
    assert_true(cycles == 1 && calls == COUNT && deaths == 0);
}

TEST_IN_CYCLES(what_it_asks_about_is_marked) {
    asks_for_marks = true;
    start_with_procedure();
    collect();
    assert_true(cycles == 1 && deaths == 0);
}

/* The program may well have released what such an object leads to. */
TEST_IN_CYCLES_AS_BDWGC(it_is_not_called_for_dead_objects) {
    start_with_procedure();
    for (size_t index = 0; index < COUNT; index++)
        revived[index] = NULL;
    collect();
    assert_at_most(calls, COUNT - MOST);
    assert_at_least(deaths, MOST);
}

/* In malloc's memory, which is no root. */
struct shared {
    GC_word visited_in; /* one more than the number of a collection */
    void *object;
};

static struct GC_ms_entry *mark_shared_once(GC_word *words, struct GC_ms_entry *top, struct GC_ms_entry *limit,
                                            GC_word unused) {
    (void)unused;
    struct shared *shared = (struct shared *)words[1];
    if (!shared || shared->visited_in == GC_get_gc_no() + 1) return top;
    shared->visited_in = GC_get_gc_no() + 1;
    return GC_MARK_AND_PUSH(shared->object, top, limit, NULL);
}

static void *volatile others[COUNT];

/* Each has two handles, of which one may be dropped. */
static NOINLINE void share_counted(int kind, GC_word descriptor, bool keeps_both) {
    for (size_t index = 0; index < COUNT; index++) {
        struct shared *shared = malloc(sizeof *shared);
        *shared = (struct shared){0, counted(&deaths)};
        GC_word *handles[] = {GC_generic_malloc(24, kind), GC_generic_malloc(24, kind)};
        handles[0][1] = handles[1][1] = (GC_word)shared;
        handles[0][2] = handles[1][2] = descriptor;
        revived[index] = handles[index % 2];
        others[index] = keeps_both ? handles[1 - index % 2] : NULL;
    }
}

TEST_IN_CYCLES_AS_BDWGC(what_a_dead_object_shares_with_a_live_one_stays_though_it_is_pushed_only_once) {
    start();
    GC_disable();
    share_counted(kind_with(mark_shared_once), 0, false);
    GC_enable();
    collect();
    assert_int_equal(deaths, 0);
}

TEST_IN_CYCLES_AS_BDWGC(so_it_does_if_the_objects_name_the_procedure_themselves) {
    start();
    GC_disable();
    GC_word descriptor = GC_MAKE_PROC(GC_new_proc(mark_shared_once), 0);
    int kind = (int)GC_new_kind(GC_new_free_list(), 2 * sizeof(GC_word) | GC_DS_PER_OBJECT, 0, 1);
    share_counted(kind, descriptor, false);
    GC_enable();
    collect();
    assert_int_equal(deaths, 0);
}

/* The first snapshot finds that it lacks the mapping, and another is taken. */
TEST_IN_CYCLES_AS_BDWGC(or_if_a_cycle_is_lost_after_it_was_pushed) {
    start();
    GC_disable();
    share_counted(kind_with(mark_shared_once), 0, true);
    GC_enable();
    char *unforked = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_int_equal(madvise(memset(unforked, 1, MIB), MIB, MADV_DONTFORK), 0);
    collect();
    assert_int_equal(deaths, 0);
}
