#include "other_libcs.h"

#include <stddef.h>

#include "base/bits.h"
#include "os/libc_fork.h"
#include "os/lock.h"
#include "os/rebinding.h"
#include "os/trampoline.h"
#include "stand_in.h"

/* The loader calls this in a new libc once that is relocated, and before any constructor. */
#define EARLY_START "__libc_early_init"

/* Set before the loader's calloc leads here. */
static struct {
    const struct r_debug *record;
    uintptr_t calloc;
    uint64_t too_late; /* a bit for each namespace whose libc was already in use, as an audit library's is */
} loader;

/* The libc that is rebound and has not started. There is only one, as loads take turns. */
static struct {
    struct dynamic_object libc;
    void (*start)(bool is_first);
} pending;

static void start_pending(bool is_first);

/* Its own start is the last symbol to be rebound, and stays so. */
static bool is_rebound(struct dynamic_object libc) {
    return dynamic_address(libc, EARLY_START) == (uintptr_t)start_pending;
}

static bool forget_pending(struct dynamic_object program, void *unused) {
    (void)program, (void)unused;
    pending.libc.dynamic = NULL;
    return true;
}

/* A fork through that libc runs only the handlers that are registered with it. */
static void start_pending(bool is_first) {
    pending.start(is_first);
    os_handle_forks_through(pending.libc);
    os_visit_dynamic_objects(forget_pending, NULL);
}

static void set_errno_of(const struct other_libc *libc, void *error) {
    if (!is_rebound(libc->object) || libc->object.dynamic == pending.libc.dynamic) return;
    int *(*locate)(void) = (int *(*)(void))dynamic_address(libc->object, "__errno_location");
    *locate() = *(const int *)error;
}

/* After a tail call there is no telling which namespace called, so all of them hear. */
static void set_errno(int error) {
    os_visit_other_libcs(set_errno_of, &error);
}

static void rebind_if_new(const struct other_libc *libc, void *unused) {
    (void)unused;
    if (!libc->is_loading || loader.too_late & bit(libc->namespace_number) || is_rebound(libc->object)) return;
    lock_expect_unseen_threads();
    pending.libc = libc->object;
    pending.start = (void (*)(bool))dynamic_address(libc->object, EARLY_START);
    if (!stand_in_for_other_libc(libc->object, set_errno) ||
        !os_rebind_symbol(libc->object, EARLY_START, (uintptr_t)start_pending))
        loader.too_late |= bit(libc->namespace_number);
}

/* The loader also calls calloc for each new thread, which must not have to take its lock. */
CHOOSER choose_calloc(void) {
    if (os_is_loading_a_namespace(loader.record)) os_visit_other_libcs(rebind_if_new, NULL);
    return loader.calloc;
}

HIDDEN void *calloc_for_loader(size_t count, size_t size);
TRAMPOLINE("hidden", calloc_for_loader, choose_calloc);

static void note_too_late(const struct other_libc *libc, void *unused) {
    (void)unused;
    loader.too_late |= bit(libc->namespace_number);
}

void other_libcs_watch(void) {
    loader.record = os_loader_record();
    loader.calloc = os_first_definition("calloc");
    if (!loader.record) return;
    os_visit_other_libcs(note_too_late, NULL);
    if (!os_rebind_loader(loader.record, loader.calloc, (uintptr_t)calloc_for_loader)) stand_in_report_refusal();
}
