#include "managed/fixture.h"

#include "support/random.h"

const struct pac_type *node_type;
struct pac_managed_heap *heap;
_Thread_local struct pac_managed_thread *self;
_Thread_local struct node **roots;

__attribute__((constructor)) static void define_node(void) {
    const size_t children[] = {offsetof(struct node, left), offsetof(struct node, right)};
    struct pac_layout layout = {"node", sizeof(struct node), children, 2, 1, NULL};
    node_type = pac_block_define(&layout, sizeof layout);
}

void report_roots(struct pac_managed_thread *thread, void *data) {
    pac_managed_add_roots(thread, data, ROOT_COUNT, PAC_MANAGED_PRECISE);
}

/* The roots are not thread-local themselves, as such variables may lie within the thread's stack. */
void attach(void) {
    self = pac_managed_attach(heap);
    assert_non_null(self);
    roots = calloc(ROOT_COUNT, sizeof(void *));
    pac_managed_set_roots(self, report_roots, roots);
}

void detach(void) {
    pac_managed_detach(self);
    free(roots);
}

void close_heap(void) {
    pac_managed_destroy(heap);
    free(roots);
    heap = NULL;
}

void open_heap(struct pac_managed_options options) {
    if (heap) close_heap();
    heap = pac_managed_create(&options, sizeof options);
    assert_non_null(heap);
    attach();
}

struct pac_managed_stats heap_stats(void) {
    struct pac_managed_stats stats;
    pac_managed_get_stats(heap, &stats, sizeof stats);
    return stats;
}

void assert_consistent(void) {
    const char *broken = pac_managed_check(self);
    if (broken) fail_msg("%s", broken);
}

void collect_and_check(enum pac_managed_collection kind) {
    assert_int_equal(pac_managed_collect(self, kind), 0);
    assert_consistent();
    wipe_stack();
}

bool slice_ends_cycle(uint64_t majors) {
    wipe_stack();
    assert_int_equal(pac_managed_collect(self, PAC_MANAGED_SLICE), 0);
    return heap_stats().major_collections > majors;
}

void finish_cycle(void) {
    for (uint64_t majors = heap_stats().major_collections; !slice_ends_cycle(majors);)
        continue;
}

struct node *make_node(size_t number, size_t width) {
    struct node *node = pac_managed_new(self, node_type, width * sizeof(void *));
    assert_non_null(node);
    node->number = number;
    return node;
}

NOINLINE void churn(size_t bytes) {
    for (size_t count = 0; count < bytes / NODE_BYTES; count++)
        make_node(0, 0);
}

struct node *get_shared(void) {
    return get(pac_managed_shared_root(self));
}

void set_shared(struct node *node) {
    void *shared = pac_managed_shared_root(self);
    set(shared, shared, node);
}

void root_new(size_t root, size_t number, size_t width) {
    roots[root] = make_node(number, width);
}

void root_copy(size_t to, size_t from) {
    roots[to] = roots[from];
}

void root_set_left(size_t parent, size_t child) {
    set(roots[parent], &roots[parent]->left, roots[child]);
}

void root_get_left(size_t child, size_t parent) {
    roots[child] = get(&roots[parent]->left);
}

void root_pin(size_t root, bool is_pinned) {
    pac_managed_pin(self, roots[root], is_pinned);
}

void root_finalize(size_t root) {
    assert_int_equal(pac_managed_finalize(self, roots[root]), 0);
}

void root_publish(size_t root) {
    set_shared(roots[root]);
}

void root_from_shared(size_t root) {
    roots[root] = get_shared();
}

size_t root_hash(size_t root) {
    return pac_managed_hash(self, roots[root]);
}

size_t number_at(size_t root) {
    assert_true(pac_managed_is(roots[root], node_type));
    return roots[root]->number;
}

uintptr_t place_of(size_t root) {
    return HIDDEN_ADDRESS(roots[root]);
}

bool root_from_finalized(size_t root) {
    roots[root] = pac_managed_next_finalized(self);
    return roots[root];
}

void root_ephemeron(size_t root, size_t key, size_t value) {
    roots[root] = pac_managed_ephemeron_new(self, (uintptr_t)roots[key], (uintptr_t)roots[value]);
    assert_non_null(roots[root]);
}

bool root_from_ephemeron(size_t key, size_t value, size_t ephemeron) {
    uintptr_t words[2] = {0};
    bool is_alive = pac_managed_ephemeron_get(self, roots[ephemeron], &words[0], &words[1]);
    roots[key] = (struct node *)words[0];
    roots[value] = (struct node *)words[1];
    return is_alive;
}

bool key_is_alive(size_t ephemeron) {
    return pac_managed_ephemeron_get(self, roots[ephemeron], NULL, NULL);
}

void root_list(size_t root, size_t length) {
    roots[root] = NULL;
    for (size_t number = 1; number <= length; number++) {
        struct node *node = make_node(number, 0);
        node->left = roots[root];
        roots[root] = node;
    }
}

void assert_list(size_t root, size_t length) {
    const struct node *node = roots[root];
    for (; node && node->number == length; node = get(&node->left))
        length--;
    assert_int_equal(length, 0);
    assert_null(node);
}

struct node *last_of(struct node *list) {
    for (struct node *next; (next = get(&list->left));)
        list = next;
    return list;
}

size_t thin_list(size_t root, size_t odds) {
    uint64_t random = odds;
    size_t sum = 0;
    for (struct node *kept = roots[root], *next; kept; kept = next) {
        for (next = get(&kept->left); next && random_below(&random, odds) != 0;)
            next = get(&next->left);
        set(kept, &kept->left, next);
        sum += kept->number;
    }
    return sum;
}

size_t sum_of_list(size_t root) {
    size_t sum = 0;
    for (const struct node *node = roots[root]; node; node = get(&node->left))
        sum += node->number;
    return sum;
}
