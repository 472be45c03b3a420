// Thread teardown. In C++ for the sake of thread_local destructors.
#include <malloc.h>
#include <netdb.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/mman.h>

#include <climits>
#include <string>
#include <vector>

#include "support/blocks.h"

namespace {

pthread_key_t key;
sem_t finished;

struct allocates_when_destroyed {
    std::vector<std::string> strings = std::vector<std::string>(10, std::string(100, 'x'));
    ~allocates_when_destroyed() {
        use_every_size();
    }
};

// Sets the key again, so that it runs in every round of destructors, those after the allocator's own included.
void destroy_key(void *block) {
    assert_at_least(malloc_usable_size(block), sizeof(int));
    int round = *static_cast<int *>(block) + 1;
    free(block);
    use_every_size();
    if (round == PTHREAD_DESTRUCTOR_ITERATIONS) {
        sem_post(&finished);
        return;
    }
    pthread_setspecific(key, memcpy(malloc(40), &round, sizeof round));
}

// libc frees strerror's buffer after the last destructor.
void *live_briefly(void *unused) {
    thread_local allocates_when_destroyed object;
    assert_int_equal(object.strings.size(), 10);
    pthread_setspecific(key, calloc(1, 40));
    assert_non_null(strerror(-1));
    return unused;
}

// Its first call to the allocator comes in the very last round of destructors.
void destroy_key_late(void *round) {
    if (reinterpret_cast<uintptr_t>(round) < PTHREAD_DESTRUCTOR_ITERATIONS) {
        pthread_setspecific(key, static_cast<char *>(round) + 1);
        return;
    }
    pile_free(pile_make(20 * KIB, 64));
    use_every_size();
    sem_post(&finished);
}

void *never_allocate(void *unused) {
    pthread_setspecific(key, reinterpret_cast<void *>(1));
    return unused;
}

void run_wave(void *(*body)(void *), int count) {
    for (int index = 0; index < count; index += 2) {
        pthread_t detached, joined;
        assert_int_equal(pthread_create(&detached, nullptr, body, nullptr), 0);
        assert_int_equal(pthread_create(&joined, nullptr, body, nullptr), 0);
        pthread_detach(detached);
        pthread_join(joined, nullptr);
        sem_wait(&finished);
        sem_wait(&finished);
    }
}

void assert_memory_levels_off(void *(*body)(void *), void (*destructor)(void *)) {
    pthread_key_create(&key, destructor);
    run_wave(body, 500);
    size_t before = resident_bytes();
    run_wave(body, 3000);
    assert_at_most(resident_bytes(), before + 4 * MIB);
}

} // namespace

TEST_AS_GLIBC(thousands_of_threads_allocate_from_their_destructors) {
    assert_memory_levels_off(live_briefly, destroy_key);
}

TEST(a_first_call_in_the_last_destructor_leaks_nothing) {
    assert_memory_levels_off(never_allocate, destroy_key_late);
}

// A thread's TLS lies in the stack that it is given, so unmapping that turns any pointer left into a fault.
TEST_IN_BOTH_MODES(nothing_points_into_a_dead_threads_memory) {
    void *(*bodies[])(void *) = {live_briefly, never_allocate};
    void (*destructors[])(void *) = {destroy_key, destroy_key_late};
    for (int round = 0; round < 40; round++) {
        pthread_key_create(&key, destructors[round % 2]);
        void *stack = mmap(nullptr, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stack, MIB);
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, &attributes, bodies[round % 2], nullptr), 0);
        pthread_join(thread, nullptr);
        assert_int_equal(mprotect(stack, MIB, PROT_NONE), 0);
        assert_at_most(mallinfo2().uordblks, MIB);
        malloc_trim(0);
    }
}
