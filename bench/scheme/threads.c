#include "scheme/threads.h"

#include <string.h>

#include "scheme/errors.h"
#include "scheme/primitives.h"
#include "scheme/vm.h"

struct attempt {
    pthread_mutex_t *lock;
    int error;
};

static void *wait_for_lock(void *data) {
    struct attempt *attempt = data;
    attempt->error = pthread_mutex_lock(attempt->lock);
    return NULL;
}

int acquire(struct vm *vm, pthread_mutex_t *lock) {
    struct attempt attempt = {lock, 0};
    if (pthread_mutex_trylock(lock) != 0) heap_wait(vm, wait_for_lock, &attempt);
    return attempt.error;
}

static void *wait_for_change(void *data) {
    struct monitor *monitor = data;
    pthread_cond_wait(&monitor->changed, &monitor->lock);
    return NULL;
}

static void start_monitor(struct vm *vm, void *object, struct monitor *monitor) {
    heap_pin(vm, object);
    pthread_mutex_init(&monitor->lock, NULL);
    pthread_cond_init(&monitor->changed, NULL);
}

static void announce(struct vm *vm, struct thread *thread, value *child, value news) {
    acquire(vm, &thread->monitor.lock);
    heap_store(vm, thread, child, news);
    pthread_cond_broadcast(&thread->monitor.changed);
    pthread_mutex_unlock(&thread->monitor.lock);
}

static value await(struct vm *vm, struct thread *thread, const value *child, value stale) {
    acquire(vm, &thread->monitor.lock);
    while (heap_load(vm, child) == stale)
        heap_wait(vm, wait_for_change, &thread->monitor);
    pthread_mutex_unlock(&thread->monitor.lock);
    return heap_load(vm, child);
}

static void *run_thread(void *unused) {
    struct vm vm;
    vm_start(&vm);
    vm_push(&vm, heap_shared(&vm));
    struct thread *thread = (struct thread *)heap_load(&vm, &world_of(&vm)->newcomer);
    value thunk = heap_load(&vm, &thread->thunk);
    announce(&vm, thread, &thread->thunk, ABSENT);
    announce(&vm, thread, &thread->result, vm_call(&vm, thunk));
    vm_end(&vm);
    return unused;
}

/* bdwgc's pthread_create takes a lock of its own, and any may wait for the kernel. */
static void *create_thread(void *error) {
    pthread_t id;
    *(int *)error = pthread_create(&id, NULL, run_thread, NULL);
    if (*(int *)error == 0) pthread_detach(id);
    return NULL;
}

PRIMITIVE(spawn) {
    static pthread_mutex_t newcomer_lock = PTHREAD_MUTEX_INITIALIZER;
    if (heap_objection_to_threads()) fail("spawn: %s", heap_objection_to_threads());
    if (!is_procedure(arguments[0])) fail_for_type(vm, "spawn", "procedure", arguments[0]);
    struct thread *thread = heap_new(vm, TYPE_THREAD, sizeof *thread, 0, true);
    *thread = (struct thread){.type = TYPE_THREAD, .thunk = arguments[0], .result = ABSENT};
    start_monitor(vm, thread, &thread->monitor);

    acquire(vm, &newcomer_lock);
    struct world *world = world_of(vm);
    heap_set_shared(vm, (value)world);
    heap_store(vm, world, &world->newcomer, (value)thread);
    int error;
    heap_wait(vm, create_thread, &error);
    if (error) fail("spawn: %s", strerror(error));
    await(vm, thread, &thread->thunk, arguments[0]);
    heap_store(vm, world, &world->newcomer, FALSE);
    pthread_mutex_unlock(&newcomer_lock);
    return (value)thread;
}

PRIMITIVE(join) {
    struct thread *thread = expect(vm, "join", TYPE_THREAD, arguments[0]);
    return await(vm, thread, &thread->result, ABSENT);
}

PRIMITIVE(make_channel) {
    struct channel *channel = heap_new(vm, TYPE_CHANNEL, sizeof *channel, 0, true);
    *channel = (struct channel){.type = TYPE_CHANNEL, .first = NIL, .last = NIL};
    start_monitor(vm, channel, &channel->monitor);
    return (value)channel;
}

PRIMITIVE(send_message) {
    struct channel *channel = expect(vm, "send", TYPE_CHANNEL, arguments[0]);
    value link = cons(vm, arguments[1], NIL);
    acquire(vm, &channel->monitor.lock);
    value last = heap_load(vm, &channel->last);
    if (last == NIL) {
        heap_store(vm, channel, &channel->first, link);
    } else {
        set_cdr(vm, last, link);
    }
    heap_store(vm, channel, &channel->last, link);
    pthread_cond_signal(&channel->monitor.changed);
    pthread_mutex_unlock(&channel->monitor.lock);
    return UNSPECIFIED;
}

PRIMITIVE(receive_message) {
    struct channel *channel = expect(vm, "receive", TYPE_CHANNEL, arguments[0]);
    acquire(vm, &channel->monitor.lock);
    value link;
    while ((link = heap_load(vm, &channel->first)) == NIL)
        heap_wait(vm, wait_for_change, &channel->monitor);
    value rest = cdr(vm, link);
    heap_store(vm, channel, &channel->first, rest);
    if (rest == NIL) heap_store(vm, channel, &channel->last, NIL);
    pthread_mutex_unlock(&channel->monitor.lock);
    set_cdr(vm, link, NIL); /* or a stale pointer to this link would keep all later messages */
    return car(vm, link);
}

PRIMITIVE(make_mutex) {
    struct mutex *mutex = heap_new(vm, TYPE_MUTEX, sizeof *mutex, 0, false);
    mutex->type = TYPE_MUTEX;
    heap_pin(vm, mutex);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ERRORCHECK);
    pthread_mutex_init(&mutex->lock, &attributes);
    return (value)mutex;
}

PRIMITIVE(lock_mutex) {
    struct mutex *mutex = expect(vm, "mutex-lock!", TYPE_MUTEX, arguments[0]);
    if (acquire(vm, &mutex->lock) != 0) fail("mutex-lock!: this thread holds the mutex already");
    return UNSPECIFIED;
}

PRIMITIVE(unlock_mutex) {
    struct mutex *mutex = expect(vm, "mutex-unlock!", TYPE_MUTEX, arguments[0]);
    if (pthread_mutex_unlock(&mutex->lock) != 0) fail("mutex-unlock!: this thread does not hold the mutex");
    return UNSPECIFIED;
}

const struct primitive thread_primitives[] = {
    {"spawn", spawn, 1, 1},
    {"join", join, 1, 1},
    {"make-channel", make_channel, 0, 0},
    {"send", send_message, 2, 2},
    {"receive", receive_message, 1, 1},
    {"make-mutex", make_mutex, 0, 0},
    {"mutex-lock!", lock_mutex, 1, 1},
    {"mutex-unlock!", unlock_mutex, 1, 1},
    {0},
};
