/* Allocating, freeing and finding objects, of each kind. */
#include <signal.h>
#include <sys/wait.h>

#include "libgc/objects.h"
#include "support/blocks.h"

static const size_t sizes[] = {1, 16, 100, 1023, 1024, 5000, 300000, 9 * MIB};
static void *volatile root;

TEST_AS_BDWGC(each_address_in_an_object_leads_to_its_base) {
    for (const size_t *size = sizes; size < sizes + COUNT_OF(sizes); size++) {
        char *object = GC_MALLOC(*size);
        assert_true(is_filled_with(object, *size, 0));
        assert_in_range(GC_size(object), *size, 2 * *size + 32);
        assert_true(GC_is_heap_ptr(object + *size - 1));
        for (size_t offset = 0; offset < *size; offset += 1 + *size / 7)
            assert_ptr_equal(GC_base(object + offset), object);
        assert_ptr_equal(GC_base(object + *size), object);
        GC_FREE(object);
    }
    void *foreign = malloc(10);
    assert_true(!GC_base(foreign) && !GC_is_heap_ptr(foreign) && !GC_base((void *)&root) && !GC_base(NULL));
}

TEST_WITH(a_pair_takes_two_words_without_interior_pointers, "", "bdwgc") {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    assert_int_equal(GC_size(GC_MALLOC(16)), 16);
    assert_non_null(GC_MALLOC(0));
}

TEST_AS_BDWGC(resizing_keeps_the_contents_and_the_kind_and_clears_the_rest) {
    for (int kind = 0; kind < 4; kind++) {
        size_t old_size = 1;
        char *object = memset(GC_generic_or_special_malloc(old_size, kind), 7, old_size);
        for (size_t step = 0; step < 24; step++) {
            size_t size = step % 3 == 2 ? old_size - old_size / 4 : sizes[step * 5 % COUNT_OF(sizes)];
            object = GC_REALLOC(object, size);
            assert_true(is_filled_with(object, min_size(size, old_size), 7));
            if (kind == 1 || kind == 2) assert_true(is_filled_with(object + old_size, excess_over(size, old_size), 0));
            assert_int_equal(GC_get_kind_and_size(object, NULL), kind);
            memset(object, 7, old_size = size);
        }
        assert_null(GC_REALLOC(object, 0));
    }
}

TEST(an_object_that_grows_in_small_steps_seldom_moves) {
    size_t moves = 0;
    char *object = NULL;
    for (size_t size = 256; size <= 2 * MIB; size += 256) {
        uintptr_t before = (uintptr_t)object;
        object = GC_REALLOC(object, size);
        moves += (uintptr_t)object != before;
    }
    assert_in_range(moves, 1, 200);
}

TEST_AS_BDWGC(an_atomic_object_keeps_nothing) {
    assert_kept(root = GC_MALLOC(COUNT * sizeof(void *)), 1);
    assert_not_kept(root = GC_MALLOC_ATOMIC(COUNT * sizeof(void *)), 1);
}

static NOINLINE GC_word hide_uncollectable(size_t *count) {
    void **object = GC_MALLOC_UNCOLLECTABLE(COUNT * sizeof *object);
    for (size_t index = 0; index < COUNT; index++)
        *(void **)(object[index] = GC_MALLOC_UNCOLLECTABLE(8)) = counted(count);
    return GC_HIDE_POINTER(object);
}

TEST_AS_BDWGC(an_uncollectable_object_is_a_root_until_it_is_freed) {
    static size_t count;
    GC_word hidden = hide_uncollectable(&count);
    collect();
    collect();
    assert_int_equal(count, 0);
    for (size_t index = 0; index < COUNT; index++)
        GC_FREE(((void **)GC_REVEAL_POINTER(hidden))[index]);
    collect();
    assert_at_least(count, MOST);
}

/* The last word but one of each element is a pointer, and the others are not. */
static void **typed_array(size_t words) {
    GC_word bitmap[8] = {0};
    GC_set_bit(bitmap, words - 2);
    return GC_calloc_explicitly_typed(COUNT, words * sizeof(void *), GC_make_descriptor(bitmap, words));
}

TEST_AS_BDWGC(a_typed_object_keeps_only_what_its_bitmap_says) {
    for (size_t words = 4; words <= 400; words *= 10) {
        void **array = root = typed_array(words);
        assert_ptr_equal(GC_base(array + 5), array);
        assert_kept(array + words - 2, words);
        assert_not_kept(array + words - 1, words);
    }
}

TEST_AS_BDWGC(the_base_of_a_long_object_is_found_again_and_again_until_it_is_freed) {
    for (size_t size = 64 * MIB; size >= 8 * MIB; size /= 2) {
        char *object = GC_MALLOC_ATOMIC(size);
        for (size_t step = 0; step < 2 * size; step += MIB - 1)
            assert_ptr_equal(GC_base(object + step % size), object);
        GC_FREE(object);
        assert_null(GC_base(object + size - 1));
    }
}

static struct GC_ms_entry *mark_hidden(GC_word *words, struct GC_ms_entry *top, struct GC_ms_entry *limit,
                                       GC_word slot) {
    return words[slot] ? GC_MARK_AND_PUSH(GC_REVEAL_POINTER(words[slot]), top, limit, NULL) : top;
}

static NOINLINE void build_hidden_chain(int kind, size_t length, size_t *count) {
    root = counted(count);
    for (size_t made = 0; made < length; made++) {
        GC_word *link = GC_generic_malloc(made % 1000 ? 24 : 5000, kind);
        link[1] = GC_HIDE_POINTER(root);
        link[2] = (GC_word)(made < COUNT ? counted(count + 1) : NULL);
        root = link;
    }
}

TEST_AS_BDWGC(a_mark_procedure_says_what_its_kind_keeps_however_long_the_chain) {
    static size_t counts[2];
    GC_INIT();
    int kind = (int)GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(mark_hidden), 1), 0, 1);
    build_hidden_chain(kind, 200000, counts);
    collect();
    assert_int_equal(counts[0], 0);
    assert_at_least(counts[1], MOST);
    assert_int_equal(GC_get_kind_and_size(root, NULL), kind);
}

TEST_AS_BDWGC(an_inline_free_list_has_cleared_objects_that_survive_collections) {
    static void *lists[GC_TINY_FREELISTS];
    GC_set_all_interior_pointers(0);
    GC_INIT();
    root = NULL;
    for (GC_word number = 0; number < 300000; number++) {
        void **pair = NULL;
        GC_MALLOC_WORDS(pair, 2 + number % 7, lists);
        assert_true(is_filled_with(pair, (2 + number % 7) * sizeof(void *), 0));
        pair[0] = root;
        pair[1] = (void *)number;
        if (number % 3 == 0) root = pair;
        if (number % 50000 == 0) GC_gcollect();
    }
    GC_word expected = 300000;
    for (void **pair = root; pair; pair = pair[0])
        assert_int_equal(pair[1], expected -= 3);
    assert_int_equal(expected, 0);
    for (void *object = GC_malloc_many(32); object; object = GC_NEXT(object))
        assert_true(GC_base(object) == object && GC_size(object) >= 32);
}

TEST_AS_BDWGC(objects_can_be_aligned_and_strings_copied) {
    for (size_t alignment = 8; alignment <= 4096; alignment *= 2)
        assert_true(is_aligned(GC_memalign(alignment, 40), alignment));
    assert_string_equal(GC_strndup(GC_strdup("collector"), 7), "collect");
    assert_null(GC_strdup(NULL));
}

static size_t refused_size;

static void *note_refusal(size_t size) {
    refused_size = size;
    return &refused_size;
}

TEST_AS_BDWGC(past_the_maximum_size_the_program_is_asked_what_to_do) {
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_max_heap_size(40 * MIB);
    for (size_t round = 0; round < 100; round++)
        assert_non_null(GC_MALLOC_ATOMIC(MIB));
    assert_null(GC_MALLOC(64 * MIB));
    GC_set_oom_fn(note_refusal);
    assert_ptr_equal(GC_MALLOC(SIZE_MAX / 2), &refused_size);
    assert_int_equal(refused_size, SIZE_MAX / 2);
}

static void free_twice(void *unused) {
    (void)unused;
    void *object = GC_MALLOC(20);
    GC_FREE(object);
    GC_FREE(object);
}

static void stop_world(void *unused) {
    (void)unused;
    GC_stop_world_external();
}

static void assert_fails_with(void (*action)(void *), const char *text) {
    char errors[512];
    int status = run_in_child(action, NULL, errors, sizeof errors);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    assert_non_null(strstr(errors, text));
}

TEST(misuse_and_what_is_not_supported_end_the_program_and_name_the_function) {
    assert_fails_with(free_twice, "pacmalloc: GC_free: the address is not the start of a live object");
    assert_fails_with(stop_world, "pacmalloc: GC_stop_world_external: ");
}
