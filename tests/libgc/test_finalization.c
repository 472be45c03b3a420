/* Finalizers in each order, and disappearing links. */
#include <fcntl.h>
#include <setjmp.h>
#include <sys/resource.h>
#include <unistd.h>

#include "libgc/objects.h"

typedef void registrar(void *, GC_finalization_proc, void *, GC_finalization_proc *, void **);

enum shape { CHAIN, CYCLE, SELF };

static size_t firsts, seconds;

/* COUNT pairs of objects, the first of which points to the second. */
static NOINLINE void drop_pairs(registrar *for_first, registrar *for_second, enum shape shape) {
    for (size_t made = 0; made < COUNT; made++) {
        void **first = GC_MALLOC(32);
        void **second = first[0] = GC_MALLOC(32);
        if (shape == CYCLE) second[0] = first;
        if (shape == SELF) first[1] = first + 2;
        for_first(first, count_death, &firsts, NULL, NULL);
        for_second(second, count_death, &seconds, NULL, NULL);
    }
}

static void collect_and_expect(bool firsts_have_died, bool seconds_have_died) {
    collect();
    assert_in_range(firsts, firsts_have_died ? MOST : 0, firsts_have_died ? COUNT : 0);
    assert_in_range(seconds, seconds_have_died ? MOST : 0, seconds_have_died ? COUNT : 0);
}

TEST_AS_BDWGC(an_object_is_finalized_a_collection_after_one_that_points_to_it) {
    drop_pairs(GC_register_finalizer, GC_register_finalizer, CHAIN);
    collect_and_expect(true, false);
    collect_and_expect(true, true);
}

TEST_AS_BDWGC(a_cycle_is_never_finalized_in_order) {
    drop_pairs(GC_register_finalizer, GC_register_finalizer_ignore_self, CYCLE);
    drop_pairs(GC_register_finalizer, GC_register_finalizer, SELF);
    collect_and_expect(false, false);
    collect_and_expect(false, false);
}

TEST_AS_BDWGC(pointers_to_itself_can_be_ignored) {
    drop_pairs(GC_register_finalizer_ignore_self, GC_register_finalizer, SELF);
    collect_and_expect(true, false);
}

TEST_AS_BDWGC(in_no_order_a_cycle_is_finalized_at_once) {
    drop_pairs(GC_register_finalizer_no_order, GC_register_finalizer_no_order, CYCLE);
    collect_and_expect(true, true);
}

TEST_AS_BDWGC(an_object_can_wait_even_for_those_in_no_order) {
    GC_set_java_finalization(1);
    drop_pairs(GC_register_finalizer_no_order, GC_register_finalizer_unreachable, CHAIN);
    collect_and_expect(true, false);
    collect_and_expect(true, true);
}

static size_t notices;

static void take_notice(void) {
    notices++;
}

TEST_AS_BDWGC(on_demand_the_program_is_told_and_the_objects_stay_until_it_asks) {
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(take_notice);
    drop_pairs(GC_register_finalizer, GC_register_finalizer, CHAIN);
    collect_and_expect(false, false);
    assert_int_equal(notices, 1);
    collect_and_expect(false, false);
    assert_int_equal(notices, 2);
    assert_true(GC_should_invoke_finalizers());
    assert_at_least(GC_invoke_finalizers(), MOST);
    assert_true(firsts >= MOST && seconds == 0 && !GC_should_invoke_finalizers());
}

static NOINLINE void *with_counted_data(void) {
    void *object = GC_MALLOC(8);
    GC_register_finalizer(object, count_death, counted(&firsts), NULL, NULL);
    return object;
}

TEST_AS_BDWGC(a_finalizer_keeps_its_data_and_can_be_replaced_or_removed) {
    void *object = with_counted_data();
    GC_finalization_proc old_function = NULL;
    void *old_data = NULL;
    collect_and_expect(false, false);
    GC_register_finalizer(object, NULL, NULL, &old_function, &old_data);
    assert_true(old_function == count_death && GC_base(old_data) == old_data);
    GC_register_finalizer(object, count_death, &seconds, &old_function, &old_data);
    assert_true(!old_function && !old_data);
    GC_finalize_all();
    assert_int_equal(seconds, 1);
}

TEST_AS_BDWGC(finalizers_run_by_themselves_as_the_program_allocates) {
    for (size_t made = 0; made < 400000; made++)
        counted(&firsts);
    assert_at_least(firsts, 100000);
}

static void count_tagged(void *object, void *count) {
    if ((uintptr_t)object % 8 == 1) count_death(object, count);
}

static NOINLINE void drop_tagged(void) {
    for (size_t made = 0; made < COUNT; made++)
        GC_register_finalizer_no_order((char *)GC_MALLOC(32) + 1, count_tagged, &firsts, NULL, NULL);
}

/* ECL does so with its conses. */
TEST_AS_BDWGC(a_finalizer_can_be_registered_for_a_tagged_pointer) {
    drop_tagged();
    collect_and_expect(true, false);
}

static NOINLINE void drop_with_closures(void) {
    static const struct GC_finalizer_closure closure = {count_death, &firsts};
    for (size_t made = 0; made < COUNT; made++)
        GC_register_finalizer(GC_finalized_malloc(32, &closure), NULL, NULL, NULL, NULL);
}

TEST(removing_a_finalizer_leaves_the_closure_that_the_object_was_made_with) {
    GC_init_finalized_malloc();
    drop_with_closures();
    collect_and_expect(true, false);
}

static jmp_buf way_out;

static void leave_the_first_time(void *object, void *count) {
    count_death(object, count);
    if (firsts == 1) longjmp(way_out, 1);
}

TEST_AS_BDWGC(finalizers_go_on_after_one_has_left_by_longjmp) {
    static size_t made;
    setjmp(way_out);
    while (made++ < 400000)
        GC_register_finalizer(GC_MALLOC(48), leave_the_first_time, &firsts, NULL, NULL);
    assert_at_least(firsts, 100000);
}

static void close_file(void *file, void *unused) {
    (void)unused;
    close(*(int *)file);
}

/* False if no descriptor is free. */
static NOINLINE bool drop_file(size_t size) {
    int *file = GC_MALLOC_ATOMIC(size);
    *file = open("/dev/null", O_RDONLY);
    if (*file >= 0) GC_register_finalizer(file, close_file, NULL, NULL, NULL);
    return *file >= 0;
}

static void limit_descriptors(rlim_t count) {
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = count;
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
}

TEST_WITH(a_small_heap_is_collected_before_its_files_use_up_the_descriptors, "", "bdwgc") {
    limit_descriptors(1000);
    for (size_t made = 0; made < 10000; made++)
        assert_true(drop_file(KIB + KIB / 2));
}

TEST_AS_BDWGC(a_program_that_has_no_descriptor_left_can_collect_to_get_some) {
    GC_INIT();
    limit_descriptors(64);
    while (drop_file(sizeof(int))) {
    }
    collect();
    assert_true(drop_file(sizeof(int)));
    assert_int_equal(sysconf(_SC_OPEN_MAX), 64);
}

static void *wait_for_good(void *unused) {
    pause();
    return unused;
}

TEST_AS_BDWGC(so_can_one_with_threads_that_is_at_the_hard_limit) {
    GC_INIT();
    assert_int_equal(pthread_create(&(pthread_t){0}, NULL, wait_for_good, NULL), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, 64}), 0);
    while (drop_file(sizeof(int))) {
    }
    collect();
    assert_true(drop_file(sizeof(int)));
}

TEST_AS_BDWGC(and_one_that_only_allocates) {
    GC_INIT();
    limit_descriptors(64);
    while (drop_file(sizeof(int))) {
    }
    for (size_t made = 0; made < 40000; made++)
        assert_non_null(GC_MALLOC_ATOMIC(500));
    assert_true(drop_file(sizeof(int)));
}

static void *revived[COUNT];
static size_t revived_count;

static void revive(void *object, void *unused) {
    (void)unused;
    revived[revived_count++] = object;
}

static NOINLINE void link_to_revivers(GC_word *short_links, GC_word *long_links) {
    for (size_t index = 0; index < COUNT; index++) {
        void *object = GC_MALLOC(index ? 16 : 8 * MIB);
        short_links[index] = long_links[index] = GC_HIDE_POINTER(object);
        assert_int_equal(GC_general_register_disappearing_link((void **)&short_links[index], object), GC_SUCCESS);
        assert_int_equal(GC_register_long_link((void **)&long_links[index], object), GC_SUCCESS);
        GC_register_finalizer(object, revive, NULL, NULL, NULL);
    }
}

static size_t count_cleared(const GC_word *links) {
    size_t count = 0;
    for (size_t index = 0; index < COUNT; index++)
        count += links[index] == 0;
    return count;
}

TEST_AS_BDWGC(a_short_link_goes_before_the_finalizer_and_a_long_one_after_it) {
    GC_word *short_links = GC_MALLOC_ATOMIC(COUNT * sizeof(GC_word));
    GC_word *long_links = malloc(COUNT * sizeof(GC_word));
    link_to_revivers(short_links, long_links);
    collect();
    collect();
    assert_at_least(revived_count, MOST);
    assert_int_equal(count_cleared(short_links), revived_count);
    assert_int_equal(count_cleared(long_links), 0);
    explicit_bzero(revived, sizeof revived);
    collect();
    assert_at_least(count_cleared(long_links), MOST);
}

static NOINLINE void link_and_move(void **from, void **to, void **forgotten) {
    for (size_t index = 0; index < COUNT; index++) {
        void *object = from[index] = to[index] = forgotten[index] = GC_MALLOC(16);
        GC_general_register_disappearing_link(&from[index], object);
        assert_int_equal(GC_general_register_disappearing_link(&from[index], object), GC_DUPLICATE);
        GC_general_register_disappearing_link(&forgotten[index], object);
        assert_int_equal(GC_move_disappearing_link(&from[index], &forgotten[index]), GC_DUPLICATE);
        assert_int_equal(GC_move_disappearing_link(&from[index], &to[index]), GC_SUCCESS);
        assert_int_equal(GC_move_disappearing_link(&from[index], &to[index]), GC_NOT_FOUND);
        assert_int_equal(GC_unregister_disappearing_link(&forgotten[index]), 1);
        assert_int_equal(GC_unregister_disappearing_link(&forgotten[index]), 0);
    }
}

TEST_AS_BDWGC(a_link_can_be_moved_or_forgotten) {
    void **links = malloc(3 * COUNT * sizeof *links);
    link_and_move(links, links + COUNT, links + 2 * COUNT);
    collect();
    assert_int_equal(count_cleared((GC_word *)links), 0);
    assert_at_least(count_cleared((GC_word *)links + COUNT), MOST);
    assert_int_equal(count_cleared((GC_word *)links + 2 * COUNT), 0);
}

static NOINLINE void drop_holders(void *target, GC_word *hidden_links) {
    for (size_t index = 0; index < COUNT; index++) {
        void **link = GC_MALLOC_ATOMIC(8);
        GC_general_register_disappearing_link(link, target);
        hidden_links[index] = GC_HIDE_POINTER(link);
    }
}

/* Or it would be cleared later, in whatever object is there by then. */
TEST_AS_BDWGC(a_link_in_a_dead_object_is_forgotten) {
    static GC_word hidden_links[COUNT];
    void *target = GC_MALLOC(8);
    drop_holders(target, hidden_links);
    collect();
    size_t still_known = 0;
    for (size_t index = 0; index < COUNT; index++)
        still_known += (size_t)GC_unregister_disappearing_link(GC_REVEAL_POINTER(hidden_links[index]));
    assert_at_most(still_known, COUNT - MOST);
    GC_reachable_here(target);
}

static int refuses = 1;

/* libgc also asks about free objects, whose second word is zero. */
static int disclaim(void *object) {
    size_t *count = ((size_t **)object)[1];
    if (count && !refuses) ++*count;
    return count && refuses;
}

static NOINLINE void drop_disclaimed(int kind) {
    for (size_t made = 0; made < COUNT; made++)
        ((size_t **)GC_generic_malloc(16, kind))[1] = &firsts;
}

TEST(a_disclaim_procedure_may_keep_an_object_for_a_later_collection) {
    int kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    GC_register_disclaim_proc(kind, disclaim, 1);
    drop_disclaimed(kind);
    collect_and_expect(false, false);
    refuses = 0;
    collect_and_expect(true, false);
    collect_and_expect(true, false);
}
