/* Hands what the program has written in a mapping to whoever is tracing, without a fault. */
#pragma once

#include "os/proc/maps.h"

/* Origins that are no address. */
enum { IN_REGISTER = 1, IN_KERNEL, IN_SHARED_MEMORY, ORIGIN_MAX = IN_SHARED_MEMORY };

struct root_visitor {
    /* The range stays readable until the trace ends. */
    void (*in_place)(struct range range);

    /* The copy lasts only for the call. `origin` is where its first byte came from. */
    void (*copied)(struct range copy, uintptr_t origin);
};

bool area_may_hold_pointers(const struct area *area);

/* Call before listing the areas. False if memory is short. */
bool reading_prepare(void);

/* `part` lies in the area. False if it cannot be read. */
bool read_in_place_if_safe(const struct area *area, struct range part, const struct root_visitor *visitor);
bool read_by_copying(const struct area *area, struct range part, const struct root_visitor *visitor);
