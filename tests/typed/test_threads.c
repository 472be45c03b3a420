/* Published blocks, shared and released by several threads at once. */
#include <pthread.h>

#include "support/random.h"
#include "typed/nodes.h"

enum { THREAD_COUNT = 4, STEP_COUNT = 10000, SLOT_COUNT = 16 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct node *slots[SLOT_COUNT];

static void check_and_spoil(struct node *node) {
    assert_int_equal(node->number, 7);
    node->number = 0;
}

static struct node *make_seven(struct node *left, struct node *right) {
    struct node *node = make_node(left, right);
    node->number = 7;
    return node;
}

/* Only taking a block from a slot, or leaving one there, is under the lock. */
static void exchange_blocks(size_t number) {
    for (uint64_t random = number + 1, step = 0; step < STEP_COUNT; step++) {
        pthread_mutex_lock(&lock);
        struct node *found = pac_block_share(slots[random_below(&random, SLOT_COUNT)]);
        pthread_mutex_unlock(&lock);
        struct node *fresh = make_seven(pac_block_share(found ? found->right : NULL), make_seven(NULL, NULL));
        assert_true(!found || found->right->number == 7);
        pac_block_release(found);
        assert_non_null(pac_block_publish(fresh));

        pthread_mutex_lock(&lock);
        struct node **slot = &slots[random_below(&random, SLOT_COUNT)];
        struct node *old = *slot;
        *slot = fresh;
        pthread_mutex_unlock(&lock);
        pac_block_release(old);
    }
}

TEST_IN_BOTH_MODES(each_published_block_is_destroyed_once) {
    on_destroy = check_and_spoil;
    pac_gc_disable(); /* so that a lost count shows */
    run_threads(THREAD_COUNT, exchange_blocks);
    for (size_t index = 0; index < SLOT_COUNT; index++)
        pac_block_release(slots[index]);
    assert_int_equal(destroyed, 2 * THREAD_COUNT * STEP_COUNT);
    assert_int_equal(live().blocks, 0);
}
