/* mutators apart THREADS: each thread makes small trees, and keeps some of them for a while in a table of its own.
 * mutators messages: one thread makes small trees, and passes them through a queue to another, which reads them. */
#include <sched.h>
#include <stdio.h>
#include <string.h>

#include "base/compiler.h"
#include "collectors/collector.h"

enum { TREE_DEPTH = 4, OWN_TREE_COUNT = 3000000, KEPT_ONE_IN = 16, TABLE_LENGTH = 4096 };
enum { MESSAGE_COUNT = 1000000, QUEUE_LENGTH = 1024 };

/* Each is released after a slot of the queue has been changed, and acquired by the other thread before it uses one. */
static CACHE_ALIGNED size_t sent;
static CACHE_ALIGNED size_t received;

// NOLINTBEGIN(misc-no-recursion): the trees are shallow
static struct node *make_tree(unsigned depth, size_t value) {
    if (depth == 0) return new_node(NULL, NULL, value);
    return new_node(make_tree(depth - 1, value), make_tree(depth - 1, value), value);
}

static size_t sum_tree(const struct node *tree) {
    return tree->value + (tree->left ? sum_tree(tree->left) + sum_tree(tree->right) : 0);
}
// NOLINTEND(misc-no-recursion)

static size_t work_apart(size_t number) {
    (void)number;
    struct node **table = new_array(TABLE_LENGTH);
    size_t sum = 0;
    for (size_t count = 0; count < OWN_TREE_COUNT; count++) {
        struct node *tree = make_tree(TREE_DEPTH, count);
        sum += sum_tree(tree);
        if (count % KEPT_ONE_IN == 0) STORE(table, table[count / KEPT_ONE_IN % TABLE_LENGTH], tree);
    }
    for (size_t index = 0; index < TABLE_LENGTH; index++)
        sum += sum_tree(table[index]);
    return sum;
}

static void *yield(void *unused) {
    sched_yield();
    return unused;
}

/* Returns the count, so that the caller need not look again until it has caught up. */
static size_t wait_until_above(const size_t *count, size_t bound) {
    size_t seen;
    while ((seen = __atomic_load_n(count, __ATOMIC_ACQUIRE)) <= bound)
        wait_in(yield, NULL);
    return seen;
}

static void send_all(struct node **queue) {
    for (size_t count = 0, taken = 0; count < MESSAGE_COUNT; count++) {
        struct node *tree = make_tree(TREE_DEPTH, count);
        if (count == taken + QUEUE_LENGTH) taken = wait_until_above(&received, taken);
        STORE(queue, queue[count % QUEUE_LENGTH], tree);
        __atomic_store_n(&sent, count + 1, __ATOMIC_RELEASE);
    }
}

static size_t receive_all(struct node **queue) {
    size_t sum = 0;
    for (size_t count = 0, ready = 0; count < MESSAGE_COUNT; count++) {
        if (count == ready) ready = wait_until_above(&sent, ready);
        struct node *tree = LOAD(queue[count % QUEUE_LENGTH]);
        STORE(queue, queue[count % QUEUE_LENGTH], NULL);
        __atomic_store_n(&received, count + 1, __ATOMIC_RELEASE);
        sum += sum_tree(tree);
        poll_collector();
    }
    return sum;
}

static size_t pass_messages(size_t number) {
    struct node **queue = LOAD(*shared_root());
    if (number > 0) return receive_all(queue);
    send_all(queue);
    return 0;
}

int main(int argc, char **argv) {
    bool passes_messages = argc == 2 && strcmp(argv[1], "messages") == 0;
    size_t thread_count = argc == 3 && strcmp(argv[1], "apart") == 0 ? strtoul(argv[2], NULL, 10) : 0;
    if (!passes_messages && (thread_count == 0 || thread_count > THREAD_MAX)) return 2;
    start_collector();
    define_nodes();
    if (passes_messages) {
        void **root = shared_root();
        STORE(root, *root, new_array(QUEUE_LENGTH));
    }
    printf("%zu\n", passes_messages ? work_on_threads(2, pass_messages) : work_on_threads(thread_count, work_apart));
    return 0;
}
