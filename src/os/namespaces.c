#include "os/namespaces.h"

#include <link.h>
#include <stddef.h>

/* What follows a record from version 2. Older headers do not declare it. */
struct chained_record {
    struct r_debug record;
    const struct r_debug *next;
};

/* Records are never unlinked. The acquires pair with the loader's releases as it links one. */
static const struct r_debug *next_record(const struct r_debug *record) {
    if (__atomic_load_n(&record->r_version, __ATOMIC_ACQUIRE) < 2) return NULL;
    return __atomic_load_n(&((const struct chained_record *)record)->next, __ATOMIC_ACQUIRE);
}

/* The symbol _r_debug will not do, as a program that names it gets a copy that the loader does not keep up. */
static const struct r_debug *record_of(struct dynamic_object program) {
    return (const struct r_debug *)dynamic_value(program, DT_DEBUG);
}

static bool take_record(struct dynamic_object program, void *record) {
    *(const struct r_debug **)record = record_of(program);
    return true;
}

const struct r_debug *os_loader_record(void) {
    const struct r_debug *record = NULL;
    os_visit_dynamic_objects(take_record, (void *)&record);
    return record;
}

bool os_is_loading_a_namespace(const struct r_debug *first) {
    for (const struct r_debug *record = next_record(first); record; record = next_record(record)) {
        if (record->r_state == RT_ADD) return true;
    }
    return false;
}

struct libc_walk {
    other_libc_visitor *visit;
    void *context;
};

static bool visit_namespaces(struct dynamic_object program, void *context) {
    const struct libc_walk *walk = context;
    const struct r_debug *record = record_of(program);
    for (unsigned number = 1; record && (record = next_record(record)); number++) {
        for (const struct link_map *map = record->r_map; map; map = map->l_next) {
            struct other_libc libc = {{map->l_addr, map->l_ld}, number, record->r_state == RT_ADD};
            if (dynamic_is_libc(libc.object)) walk->visit(&libc, walk->context);
        }
    }
    return true;
}

void os_visit_other_libcs(other_libc_visitor *visit, void *context) {
    os_visit_dynamic_objects(visit_namespaces, &(struct libc_walk){visit, context});
}
