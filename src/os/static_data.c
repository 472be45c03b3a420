#include "os/static_data.h"

#include <link.h>

static int visit_object(struct dl_phdr_info *object, size_t size, void *context) {
    static char ours;
    void (**visit)(const char *, struct range) = context;
    (void)size;
    for (const Elf64_Phdr *header = object->dlpi_phdr; header < object->dlpi_phdr + object->dlpi_phnum; header++) {
        struct range segment = range_of((void *)(object->dlpi_addr + header->p_vaddr), header->p_memsz);
        if (header->p_type == PT_LOAD && header->p_flags & PF_W && !range_holds(segment, (uintptr_t)&ours))
            (*visit)(object->dlpi_name, segment);
    }
    return 0;
}

void os_visit_static_data(void (*visit)(const char *object, struct range segment)) {
    dl_iterate_phdr(visit_object, (void *)&visit);
}

struct held_call {
    void (*action)(void *context);
    void *context;
};

static int call_once(struct dl_phdr_info *object, size_t size, void *context) {
    const struct held_call *call = context;
    (void)object, (void)size;
    call->action(call->context);
    return 1;
}

void os_hold_objects(void (*action)(void *context), void *context) {
    dl_iterate_phdr(call_once, &(struct held_call){action, context});
}
