/* The process's mappings, as the kernel lists them. */
#pragma once

#include "base/range.h"
#include "os/scratch.h"

enum backing {
    ANONYMOUS,
    MAIN_STACK,
    MEMORY_FILE, /* shared memory: what is not resident is zero, or in swap */
    DISK_FILE,
    DEVICE, /* or the kernel's own pages: reading may have effects */
};

struct area {
    struct range range;
    bool is_readable;
    bool is_writable;
    bool is_shared;
    enum backing backing;
};

/* Fills `areas` with a struct area for each mapping, in address order. It is itself where the list says it is. */
bool os_read_areas(struct scratch *areas);

/* The area that holds the address, in such a list, or null. */
const struct area *area_at(const struct scratch *areas, uintptr_t address);

/* Visits each mapping that a fork wipes, until `visit` returns false. Slow: the kernel walks every page table. */
bool os_visit_wiped_areas(bool (*visit)(struct range range, void *context), void *context);
