/* The warden: a helper that stops the threads for the collector, and watches over it while they are stopped.
 *
 * It has descriptors of its own, so that listing the threads takes none of the program's. And it is awake when nobody
 * else is: if the collector blocks on something that a stopped thread was to provide, such as a page of a FUSE file,
 * the warden lets the threads go. One lives for one stop. */
#pragma once

#include <stdbool.h>

#include "os/helper.h"

/* The warden runs these. */
struct warden_duties {
    enum helper_kind kind;
    bool (*stop)(void);
    void (*release)(void);        /* right after a failure to stop, too */
    void (*share_job_stop)(void); /* null, or for while job control has stopped the collector */
};

enum warden_outcome { WARDEN_HOLDS, WARDEN_FAILED, WARDEN_STUCK, NO_WARDEN };

/* The first two outcomes have to be followed by warden_dismiss. `names_tracer` is for Yama. */
enum warden_outcome warden_start(const struct warden_duties *duties, bool names_tracer);

/* Whether a warden that was given up on is still about. Until it has gone, what its duties use is not to be touched. */
bool warden_lingers(void);

bool warden_is_holding(void);

/* Runs `last_step`, unless the threads have got away, and then has them released. Returns whether it ran. */
bool warden_dismiss(void (*last_step)(void));

/* For the duties of a process. The first shows that it is alive, at least once in each tick. Between the other two it
 * is not killed for being late; the second is false if it is about to be. */
void warden_note_life(void);
bool warden_begin_critical(void);
void warden_end_critical(void);

/* For `release`, if the warden has to stay behind: lets the collector go on. */
void warden_linger(void);
