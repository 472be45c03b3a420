/* The cache of unwinding rules: one record for each return address in each module.
 *
 * Working a rule out from DWARF's tables is far slower than following it, so that is done once. The records are in a
 * hash table that only grows, and looking one up takes no lock. */
#pragma once

#include "inspect/stacks/modules.h"
#include "os/unwind/registers.h"

/* Never changes, and never goes. */
struct call_site {
    uintptr_t pc;
    const struct module *module;
    struct recipe recipes[WALKED_REGISTER_COUNT];
    bool is_permanent; /* these two are the module's */
    bool is_ours;
};

/* Whether the site's module is still loaded. `*known` is null or one that is, and saves asking again in one walk. */
static inline bool call_site_is_current(const struct call_site *site, const struct module **known) {
    if (LIKELY(site->is_permanent) || site->module == *known) return true;
    if (!module_is_still_at(site->module, site->pc - 1)) return false;
    *known = site->module;
    return true;
}

/* Null if memory is short. */
const struct call_site *call_site_at(uintptr_t pc, const struct module **known);

/* With a recipe for every register, and so not cached. */
struct frame_rule call_site_whole_rule(const struct call_site *site);

void call_sites_visit_lock(lock_visitor *visit, void *context);
