#include "inspect/stacks/modules.h"

#include <limits.h>
#include <string.h>

#include "heap/base/metadata.h"
#include "os/atomic.h"

static const struct module no_module;
static struct lock lock;
static const struct module *_Atomic last;   /* released when a module is added; acquired in modules_last */
static const struct module *last_permanent; /* those come first */

static uint64_t mix_bytes(uint64_t hash, const void *bytes, size_t size) {
    const char *next = bytes;
    for (uint64_t word = 0; size >= sizeof word; size -= sizeof word, next += sizeof word) {
        __builtin_memcpy(&word, next, sizeof word);
        hash = hash_mix(hash, word);
    }
    for (; size > 0; size--)
        hash = hash_mix(hash, (uint8_t)*next++);
    return hash;
}

static uint64_t fingerprint_of(const struct loaded_object *object) {
    uint64_t hash =
        hash_mix(hash_mix(hash_mix(0, object->span.start), object->span.end), (uintptr_t)object->frame_index);
    return mix_bytes(mix_bytes(hash, object->name, strlen(object->name)), object->build_id, object->build_id_size);
}

const struct module *modules_last(void) {
    return LOAD_ACQUIRE(&last);
}

static const struct module *add(const struct loaded_object *object, bool is_permanent) {
    static SPARSE char path[PATH_MAX];
    os_object_path(object, path, sizeof path);
    size_t path_size = strlen(path) + 1;
    struct module *module = metadata_allocate(sizeof *module + path_size);
    if (!module) return &no_module;
    const struct module *previous = modules_last();
    *module = (struct module){
        .previous = previous,
        .fingerprint = fingerprint_of(object),
        .number = previous ? previous->number + 1 : 1,
        .is_permanent = is_permanent,
        .is_ours = *object->name && range_holds(object->span, (uintptr_t)&lock),
        .is_libc = is_permanent && os_object_is_libc(object),
        .role = role_of_library(object),
        .bias = object->bias,
        .span = object->span,
        .code = object->code,
        .code_offset = object->code_offset,
        .frame_index = object->frame_index,
        .build_id_size = object->build_id_size <= BUILD_ID_MAX ? object->build_id_size : 0,
    };
    if (module->build_id_size > 0) memcpy(module->build_id, object->build_id, module->build_id_size);
    memcpy(module->path, path, path_size);
    STORE_RELEASE(&last, module);
    return module;
}

static void add_permanent(const struct loaded_object *object) {
    add(object, true);
}

void modules_start(void) {
    os_visit_objects(add_permanent);
    last_permanent = modules_last();
}

const struct module *module_at(uintptr_t address) {
    for (const struct module *module = last_permanent; module; module = module->previous) {
        if (range_holds(module->span, address)) return module;
    }
    struct loaded_object object;
    if (!os_object_at(address, &object)) return &no_module;
    uint64_t fingerprint = fingerprint_of(&object);
    lock_acquire(&lock);
    const struct module *module = modules_last();
    while (module && module->fingerprint != fingerprint)
        module = module->previous;
    if (!module) module = add(&object, false);
    lock_release(&lock);
    return module;
}

bool module_is_still_at(const struct module *module, uintptr_t address) {
    struct loaded_object object;
    return module->fingerprint == (os_object_at(address, &object) ? fingerprint_of(&object) : 0);
}

void modules_visit_lock(lock_visitor *visit, void *context) {
    visit(&lock, context);
}
