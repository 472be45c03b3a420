/* mq_notify, wrapped because it leaves pointers with the kernel, which shows them nowhere: the notification's value,
 * and under glibc a copy of the thread attributes. Timers and epoll need no wrapper, as /proc lists what they hold. */
#include <dlfcn.h>
#include <errno.h>
#include <mqueue.h>
#include <signal.h>

#include "gc/exempt.h"
#include "gc/start.h"
#include "heap/slow/settings.h"

/* A queue has one registration at a time, but the last ones may have fired and still be on their way to the program. */
#define KEPT_VALUE_COUNT 4

/* One for each descriptor number that has had a notification. It is an ordinary block, and so a root, and never goes.
 */
struct kept_values {
    struct kept_values *next;
    mqd_t queue;
    _Atomic unsigned turn;
    void *_Atomic values[KEPT_VALUE_COUNT];
};

static struct kept_values *_Atomic first_kept; /* released when one is added; acquired in kept_for */

/* Two threads may each add one for a queue, and then the older just keeps what it has. */
static struct kept_values *kept_for(mqd_t queue) {
    struct kept_values *kept = LOAD_ACQUIRE(&first_kept);
    while (kept && kept->queue != queue)
        kept = kept->next;
    if (kept || !(kept = ordinary_allocate(sizeof *kept, GRANULE, true))) return kept;
    kept->queue = queue;
    kept->next = LOAD(&first_kept);
    while (!atomic_compare_exchange_weak(&first_kept, &kept->next, kept))
        continue;
    return kept;
}

typedef int notify_function(mqd_t queue, const struct sigevent *event);

static int notify_and_keep(notify_function *notify, mqd_t queue, const struct sigevent *event) {
    struct kept_values *kept = kept_for(queue);
    if (!kept) return -1;
    void *value = event->sigev_value.sival_ptr;
    libc_is_exempt = true;
    int result = notify(queue, event);
    libc_is_exempt = false;
    if (result == 0) STORE(&kept->values[FETCH_ADD(&kept->turn, 1) % KEPT_VALUE_COUNT], value);
    return result;
}

EXPORT int mq_notify(mqd_t queue, const struct sigevent *event) {
    static notify_function *_Atomic next;
    if (!LOAD(&next)) STORE(&next, (notify_function *)(uintptr_t)dlsym(RTLD_NEXT, "mq_notify"));
    notify_function *notify = LOAD(&next);
    if (!notify) {
        errno = ENOSYS;
        return -1;
    }
    bool is_traced = settings.options.gc != GC_OFF || gc_has_started();
    return event && is_traced ? notify_and_keep(notify, queue, event) : notify(queue, event);
}
