/* What the options and mallopt have made of the heap. */
#pragma once

#include "base/options.h"
#include "os/atomic.h"

struct heap_settings {
    struct options options;
    bool is_guarded;       /* every block is, by guard.h */
    bool has_lost_threads; /* it is the forked child of a process that had started some */
    _Atomic bool operators_may_be_fast;
    _Atomic uint8_t perturb_byte; /* as mallopt's M_PERTURB; 0 for off */
};

extern HIDDEN struct heap_settings settings;
