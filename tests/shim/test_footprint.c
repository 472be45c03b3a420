/* Memory goes back to the system, and what one tier frees the others can use. */
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include "support/blocks.h"
#include "support/random.h"

TEST(a_short_command_stays_small) {
    size_t before = resident_bytes();
    for (size_t size = 8; size < 2000; size += 24)
        filled_block(size, 1);
    assert_at_most(resident_bytes() - before, 128 * KIB);
}

static pthread_barrier_t barrier;
static size_t resident_while_held;

static void hold_a_few_blocks(size_t number) {
    for (size_t size = 16; size <= 2048; size *= 2)
        filled_block(size, 1);
    pthread_barrier_wait(&barrier);
    if (number == 0) resident_while_held = resident_bytes();
    pthread_barrier_wait(&barrier);
}

TEST(a_thousand_quiet_threads_stay_small) {
    pthread_barrier_init(&barrier, NULL, 1000);
    run_threads(1000, hold_a_few_blocks);
    assert_at_most(resident_while_held, 28 * MIB);
}

static void free_and_go_idle(void *size) {
    void *pile = pile_make(500 * MIB, (size_t)size);
    assert_at_least(resident_bytes(), 500 * MIB);
    pile_free(pile);
    assert_at_most(resident_bytes(), 20 * MIB);
}

TEST(rss_falls_with_no_further_call) {
    const size_t sizes[] = {64, 700, 5000, 300000, 10 * MIB, 500 * MIB};
    for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++) {
        char errors[256];
        int status = run_in_child(free_and_go_idle, (void *)sizes[index], errors, sizeof errors);
        if (status != 0) fail_msg("blocks of %zu: %s", sizes[index], errors);
    }
}

TEST(rss_falls_when_blocks_are_freed_in_random_order) {
    static void *blocks[400000];
    size_t count = sizeof blocks / sizeof blocks[0];
    uint64_t random = 1;
    for (size_t index = 0; index < count; index++)
        blocks[index] = filled_block(random_between(&random, 16, index % 2 ? 200 : 2400), 1);
    for (; count > 0; count--) {
        size_t index = random_below(&random, count);
        free(blocks[index]);
        blocks[index] = blocks[count - 1];
    }
    assert_at_most(resident_bytes(), 32 * MIB);
}

static void keep_a_few_survivors(size_t size) {
    pile_thin(pile_make(256 * MIB, size), MIB / size);
    assert_at_most(resident_bytes(), 128 * MIB);
}

TEST(rss_falls_around_a_few_small_survivors) {
    keep_a_few_survivors(64);
}

TEST(rss_falls_around_a_few_medium_survivors) {
    keep_a_few_survivors(3000);
}

/* A survivor in every megabyte keeps whole zones from going back, so the memory itself has to be used again. */
TEST(what_one_tier_frees_the_others_use) {
    const size_t sizes[] = {48, 5000, 200, 200000, 6 * MIB, 96};
    for (size_t index = 0; index < sizeof sizes / sizeof sizes[0]; index++) {
        void *pile = pile_make(128 * MIB, sizes[index]);
        assert_at_most(resident_bytes(), 185 * MIB);
        pile_thin(pile, max_size(2 * MIB / sizes[index], 32));
    }
}

TEST(a_sparse_use_of_big_blocks_stays_small) {
    for (size_t size = 256 * KIB; size <= 64 * MIB; size *= 4) {
        size_t before = resident_bytes();
        for (int count = 0; count < 200; count++)
            *(volatile char *)malloc(size) = 1;
        assert_at_most(resident_bytes() - before, 16 * MIB);
    }
}

static struct {
    sem_t full;
    sem_t empty;
    void *pile;
} mailbox;

static void *consume(void *unused) {
    for (;;) {
        sem_wait(&mailbox.full);
        pile_free(mailbox.pile);
        sem_post(&mailbox.empty);
    }
    return unused;
}

static void hand_over(void *pile) {
    mailbox.pile = pile;
    sem_post(&mailbox.full);
    sem_wait(&mailbox.empty);
}

TEST(a_thread_that_only_frees_hoards_nothing) {
    pthread_t consumer;
    pthread_create(&consumer, NULL, consume, NULL);
    for (size_t round = 0; round < 500; round++)
        hand_over(pile_make(MIB, 16 + round * 37 % 4000));
    assert_at_most(resident_bytes(), 16 * MIB);
}

static void *consume_and_allocate(void *pile) {
    pile_free(pile);
    pile_make(128 * MIB, 100);
    pile_make(128 * MIB, 3000);
    return NULL;
}

TEST(a_sleeping_threads_memory_serves_another) {
    void *pile = pile_make(128 * MIB, 3000);
    for (size_t bytes = 0; bytes < 128 * MIB; bytes += 100)
        pile_push(&pile, filled_block(100, 1));
    size_t before = resident_bytes();
    pthread_t other;
    pthread_create(&other, NULL, consume_and_allocate, pile);
    pthread_join(other, NULL);
    assert_at_most(resident_bytes(), before + before / 10);
}

TEST(slabs_that_survivors_strand_make_way_for_growth) {
    void *survivors = pile_make(64 * MIB, 128);
    pile_thin(survivors, 256);
    pile_make(100 * MIB, 5000);
    assert_at_most(resident_bytes(), 130 * MIB);
    pile_free(survivors);
}

TEST_WITH(the_space_between_survivors_serves_other_sizes, "", "glibc") {
    for (size_t size = 32; size <= 2048; size += size / 2)
        pile_thin(pile_make(24 * MIB, round_up(size, 16)), 20);
    assert_at_most(resident_bytes(), 100 * MIB);
}

TEST_WITH(a_sparse_block_does_not_get_the_pages_of_a_dense_one, "", "glibc") {
    for (int count = 0; count < 50; count++) {
        free(filled_block(5 * MIB, 1));
        memset(malloc(16 * MIB), 1, 500);
    }
    assert_at_most(resident_bytes(), 24 * MIB);
}

static void *do_nothing(void *done) {
    sem_post(done);
    return NULL;
}

/* glibc frees a detached thread's old stacks after the thread's last destructor. */
TEST(threads_whose_only_calls_are_libcs_last_frees_leave_nothing) {
    pthread_attr_t attributes;
    sem_t done;
    uint64_t random = 1;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    sem_init(&done, 0, 0);
    size_t before = resident_bytes();
    for (int count = 0; count < 5000; count++) {
        pthread_attr_setstacksize(&attributes, random_between(&random, 4, 60) * MIB);
        if (pthread_create(&(pthread_t){0}, &attributes, do_nothing, &done) == 0) sem_wait(&done);
    }
    assert_at_most(resident_bytes(), before + 256 * KIB);
}
