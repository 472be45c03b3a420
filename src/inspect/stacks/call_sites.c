#include "inspect/stacks/call_sites.h"

#include <errno.h>

#include "heap/base/metadata.h"
#include "os/atomic.h"
#include "os/sandbox.h"
#include "os/unwind/rules.h"

#define FIRST_TABLE_BITS 10

/* Open addressing, at most a quarter full. One that is outgrown stays for its readers; all those together are smaller
 * than the newest. */
struct table {
    unsigned bits;
    const struct call_site *_Atomic slots[]; /* each released when filled; acquired in find */
};

static struct lock lock;
static struct table *_Atomic current_table; /* released when replaced; acquired in find */
static size_t count;

ALWAYS_INLINE const struct call_site *find(uintptr_t pc, const struct module **known) {
    struct table *table = LOAD_ACQUIRE(&current_table);
    if (UNLIKELY(!table)) return NULL;
    for (size_t index = hash_to_bits(pc, table->bits);; index = (index + 1) & low_bits(table->bits)) {
        const struct call_site *site = LOAD_ACQUIRE(&table->slots[index]);
        if (!site || (site->pc == pc && call_site_is_current(site, known))) return site;
    }
}

static void insert(struct table *table, const struct call_site *site) {
    size_t index = hash_to_bits(site->pc, table->bits);
    while (LOAD(&table->slots[index]))
        index = (index + 1) & low_bits(table->bits);
    STORE_RELEASE(&table->slots[index], site);
}

static bool make_room(void) {
    struct table *old = LOAD(&current_table);
    if (old && count < bit(old->bits) / 4) return true;
    unsigned bits = old ? old->bits + 1 : FIRST_TABLE_BITS;
    struct table *table = metadata_allocate(sizeof *table + bit(bits) * sizeof(void *));
    if (!table) return false;
    table->bits = bits;
    for (size_t index = 0; old && index < bit(old->bits); index++) {
        if (LOAD(&old->slots[index])) insert(table, LOAD(&old->slots[index]));
    }
    STORE_RELEASE(&current_table, table);
    return true;
}

static struct frame_rule learn_rule(uintptr_t pc, const struct module *module) {
    int saved_errno = errno;
    struct frame_rule rule = rule_for(pc, module->frame_index);
    errno = saved_errno;
    return rule;
}

static const struct call_site *add(uintptr_t pc, const struct module *module) {
    struct call_site *site = make_room() ? metadata_allocate(sizeof *site) : NULL;
    if (!site) return NULL;
    *site = (struct call_site){pc, module, .is_permanent = module->is_permanent, .is_ours = module->is_ours};
    struct frame_rule rule = learn_rule(pc, module);
    for (size_t index = 0; index < WALKED_REGISTER_COUNT; index++)
        site->recipes[index] = rule.recipes[index];
    insert(LOAD(&current_table), site);
    count++;
    return site;
}

static COLD const struct call_site *find_or_add(uintptr_t pc) {
    os_begin_heeding_sandbox();
    const struct module *module = module_at(pc - 1);
    const struct module *known = module;
    lock_acquire(&lock);
    const struct call_site *site = find(pc, &known);
    if (!site) site = add(pc, module);
    lock_release(&lock);
    os_end_heeding_sandbox();
    return site;
}

const struct call_site *call_site_at(uintptr_t pc, const struct module **known) {
    const struct call_site *site = find(pc, known);
    return LIKELY(site) ? site : find_or_add(pc);
}

struct frame_rule call_site_whole_rule(const struct call_site *site) {
    lock_acquire(&lock);
    struct frame_rule rule = learn_rule(site->pc, site->module);
    lock_release(&lock);
    return rule;
}

void call_sites_visit_lock(lock_visitor *visit, void *context) {
    visit(&lock, context);
}
