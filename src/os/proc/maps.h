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
    bool is_loaded; /* a part of the program or of a library: of a file of which some is mapped to be run */
    enum backing backing;
    uint64_t device; /* its major number in the upper half */
    uint64_t inode;  /* 0 if it maps no file */
};

/* Fills `areas` with a struct area for each mapping, in address order. It is itself where the list says it is. */
bool os_read_areas(struct scratch *areas);

/* The area that holds the address, in such a list, or null. */
const struct area *area_at(const struct scratch *areas, uintptr_t address);

/* What only the slow list tells, for which the kernel walks every page table. */
enum area_trait {
    WIPED_BY_FORK,
    FILLED_ON_DEMAND, /* by userfaultfd: a fault there waits for the program, and so may a fork */
    PARTLY_IN_SWAP,   /* said only of shared mappings */
};

/* Visits each mapping with the trait, until `visit` returns false. */
bool os_visit_areas_with(enum area_trait trait, bool (*visit)(struct range range, void *context), void *context);

/* The same for FILLED_ON_DEMAND, but quick for most processes. It may miss mappings whose faults another process
 * serves. `areas` is a fresh list. */
bool os_visit_filled_on_demand(const struct scratch *areas, bool (*visit)(struct range range, void *context),
                               void *context);
