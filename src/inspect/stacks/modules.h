/* Every loaded object that a recorded stack has passed through.
 *
 * A block may outlive the library that allocated it, and another may be loaded at the same address. So a module is
 * remembered after it is unloaded, and is told from its successor by a fingerprint. */
#pragma once

#include "gc/exempt.h"
#include "os/lock.h"
#include "os/unwind/objects.h"

/* Bytes. A longer build id is taken for none. */
#define BUILD_ID_MAX 64

/* Never changes, and never goes. */
struct module {
    const struct module *previous;
    uint64_t fingerprint; /* of its name, build id and place */
    uint32_t number;      /* from 1; 0 stands for code that is in no object */
    bool is_permanent;    /* it came with the program, and so cannot be unloaded */
    bool is_ours;
    bool is_libc;
    enum library_role role;
    uintptr_t bias;
    struct range span;
    struct range code;
    size_t code_offset;
    const uint8_t *frame_index;
    size_t build_id_size;
    uint8_t build_id[BUILD_ID_MAX];
    char path[];
};

/* Call once, from the constructor. */
void modules_start(void);

/* The module that is at the address now. */
const struct module *module_at(uintptr_t address);

/* Whether module_at would give this one, which it gave for the address before. */
bool module_is_still_at(const struct module *module, uintptr_t address);

/* The newest, or null. */
const struct module *modules_last(void);

void modules_visit_lock(lock_visitor *visit, void *context);
