/* Functions that have nothing to do on this collector, and why. */
#include <signal.h>

#include "libgc.h"

/* There is no incremental mode, and so no write barrier. */

void GC_enable_incremental(void) {
    GC_init();
}

int GC_is_incremental_mode(void) {
    return 0;
}

int GC_incremental_protection_needs(void) {
    return GC_PROTECTS_NONE;
}

void GC_start_incremental_collection(void) {
}

void GC_change_stubborn(const void *block) {
    (void)block;
}

void GC_end_stubborn_change(const void *block) {
    (void)block;
}

void GC_ptr_store_and_dirty(void *place, const void *pointer) {
    *(const void **)place = pointer;
}

/* Every interior pointer counts. */

void GC_register_displacement(size_t offset) {
    (void)offset;
}

void *GC_is_valid_displacement(void *pointer) {
    return pointer;
}

/* Threads are stopped with no signal that a program can block, so any that it keeps open for us will do. */

static int suspend_signal = SIGPWR;
static int restart_signal = SIGXCPU;

void GC_set_suspend_signal(int signal) {
    suspend_signal = signal;
}

int GC_get_suspend_signal(void) {
    return suspend_signal;
}

void GC_set_thr_restart_signal(int signal) {
    restart_signal = signal;
}

int GC_get_thr_restart_signal(void) {
    return restart_signal;
}

/* The heap always has fork handlers. */

void GC_set_handle_fork(int is_wanted) {
    (void)is_wanted;
}

void GC_atfork_prepare(void) {
}

void GC_atfork_parent(void) {
}

void GC_atfork_child(void) {
}

/* A stack is scanned only from its pointer up, and the finalizers' tables are roots by themselves. */

void *GC_clear_stack(void *result) {
    return result;
}

void GC_push_finalizer_structures(void) {
}

/* Pauses are always timed. */
void GC_start_performance_measurement(void) {
}

/* The call itself is what keeps the block alive. */
GC_API void GC_noop1(GC_word word);
void GC_noop1(GC_word word) {
    (void)word;
}

/* It is allowed to succeed in the hard cases, and with threads every case is one. */
void *GC_is_visible(void *place) {
    return place;
}

/* No block is ever printed with its type. */
void GC_register_describe_type_fn(int kind, GC_describe_type_fn describe) {
    (void)kind, (void)describe;
}
