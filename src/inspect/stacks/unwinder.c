#include "inspect/stacks/unwinder.h"

#include "heap/base/address_map.h"
#include "os/memory.h"
#include "os/sandbox.h"

/* Bytes. No page is smaller. */
#define PROBE_STEP (4 * KIB)

/* Bytes. An address further than this from the known part is on another stack. */
#define SAME_STACK_MAX MIB

struct walk {
    uintptr_t pc;
    uintptr_t sp;
    uintptr_t fp;
    uintptr_t fp_slot;
    const struct module *known_module;
};

static bool probe(uintptr_t page) {
    os_begin_heeding_sandbox();
    bool is_readable = os_is_readable((void *)page);
    os_end_heeding_sandbox();
    return is_readable;
}

static COLD bool extend_readable(struct range *readable, uintptr_t address) {
    struct range page = range_of(align_down((void *)address, PROBE_STEP), PROBE_STEP);
    if (address % sizeof address != 0 || !probe(page.start)) return false;
    struct range gap = address < readable->start ? (struct range){page.end, readable->start}
                                                 : (struct range){readable->end, page.start};
    bool is_joined = range_size(gap) <= SAME_STACK_MAX;
    for (; is_joined && gap.start < gap.end; gap.start += PROBE_STEP)
        is_joined = probe(gap.start);
    *readable = is_joined ? range_hull(*readable, page) : page;
    return true;
}

ALWAYS_INLINE bool load(struct range *readable, uintptr_t address, uintptr_t *value) {
    if (UNLIKELY(!range_holds(*readable, address) || address % sizeof address != 0) &&
        !extend_readable(readable, address))
        return false;
    *value = *(const uintptr_t *)address;
    return true;
}

/* arm64 may sign a return address in its top bits. */
static uintptr_t without_signature(uintptr_t pc) {
    return pc & low_bits(ADDRESS_BITS);
}

/* Sets `*slot` to where the value was read from, if it was. */
ALWAYS_INLINE bool follow(struct recipe recipe, const struct stack_level *callee, uintptr_t callers_sp,
                          struct range *readable, uintptr_t *value, uintptr_t *slot) {
    if (UNLIKELY(recipe.base > FP_REGISTER && recipe.base != CALLERS_SP)) return false;
    uintptr_t base = recipe.base == CALLERS_SP ? callers_sp : recipe.base == SP_REGISTER ? callee->sp : callee->fp;
    *value = base + (uintptr_t)(intptr_t)recipe.offset;
    if (!recipe.is_loaded) return true;
    *slot = *value;
    return load(readable, *slot, value);
}

/* Notes the frame in `level`, and moves the walk on to its caller. False if there is none. */
static bool step(struct walk *walk, const struct call_site *site, struct stack_level *level, struct range *readable) {
    struct recipe sp_recipe = site->recipes[SP_REGISTER];
    *level = (struct stack_level){site,          walk->pc,
                                  walk->sp,      walk->fp,
                                  walk->fp_slot, .needs_more = sp_recipe.base != SP_REGISTER || !site->is_permanent};
    uintptr_t sp_slot = 0;
    if (!follow(sp_recipe, level, 0, readable, &walk->sp, &sp_slot) ||
        !follow(site->recipes[PC_REGISTER], level, walk->sp, readable, &walk->pc, &level->pc_slot) ||
        !follow(site->recipes[FP_REGISTER], level, walk->sp, readable, &walk->fp, &walk->fp_slot))
        return false;
    walk->pc = without_signature(walk->pc);
    if (LIKELY(!sp_recipe.is_loaded)) return walk->pc != 0 && walk->sp > level->sp;

    /* A frame that has realigned the stack, or a signal's, whose pc is not yet past the instruction. */
    level->pc_slot = 0;
    walk->pc += sp_recipe.base == SP_REGISTER;
    return walk->pc > 1;
}

static bool is_saved_in_frame(struct recipe recipe, int32_t frame_size) {
    return recipe.base == CALLERS_SP && recipe.is_loaded && recipe.offset < 0 && recipe.offset >= -frame_size &&
           recipe.offset == (int16_t)recipe.offset && recipe.offset % 8 == 0;
}

static void keep_if_plain(struct plain_rule *rule, const struct call_site *site) {
    struct recipe sp = site->recipes[SP_REGISTER];
    struct recipe pc = site->recipes[PC_REGISTER];
    struct recipe fp = site->recipes[FP_REGISTER];
    bool keeps_fp = fp.base == FP_REGISTER && !fp.is_loaded && fp.offset == 0;
    if (site->is_permanent && sp.base == SP_REGISTER && !sp.is_loaded && sp.offset % 8 == 0 &&
        is_saved_in_frame(pc, sp.offset) && (keeps_fp || is_saved_in_frame(fp, sp.offset)))
        *rule = (struct plain_rule){site->pc, site, sp.offset, (int16_t)pc.offset, (int16_t)fp.offset};
}

/* As `step`, but false, with nothing done, unless the rule is for this frame and all of that is known to be readable.
 */
ALWAYS_INLINE bool step_plainly(struct walk *walk, const struct plain_rule *rule, struct stack_level *level,
                                struct range readable) {
    uintptr_t sp = walk->sp + (uintptr_t)rule->sp_offset;
    if (rule->pc != walk->pc || walk->sp < readable.start || sp > readable.end || sp <= walk->sp) return false;
    uintptr_t pc_slot = sp + (uintptr_t)(intptr_t)rule->pc_offset;
    *level = (struct stack_level){rule->site, walk->pc, walk->sp, walk->fp, walk->fp_slot, pc_slot, 0, false};
    walk->sp = sp;
    walk->pc = without_signature(*(const uintptr_t *)pc_slot);
    if (rule->fp_offset == 0) return true;
    walk->fp_slot = sp + (uintptr_t)(intptr_t)rule->fp_offset;
    walk->fp = *(const uintptr_t *)walk->fp_slot;
    return true;
}

ALWAYS_INLINE bool is_otherwise_unchanged(const struct stack_level *level, struct walk *walk) {
    const struct module *known = walk->known_module;
    if (!call_site_is_current(level->site, &known)) return false;
    walk->known_module = known;
    if (level->site->recipes[SP_REGISTER].base == SP_REGISTER) return true;
    return level->fp == (level->fp_slot >= walk->sp ? *(const uintptr_t *)level->fp_slot : walk->fp);
}

/* The walk stands at the last of `count` remembered levels. Returns `count` if they all hold, and otherwise how many
 * lie beyond the first that does not. */
static size_t check_levels(const struct stack_level *levels, size_t count, struct walk *walk) {
    for (size_t index = count; index-- > 0;) {
        const struct stack_level *level = &levels[index];
        if (level->needs_more && !is_otherwise_unchanged(level, walk)) return index;
        if (index > 0 && (!level->pc_slot || without_signature(*(const uintptr_t *)level->pc_slot) != level[-1].pc))
            return index;
    }
    return count;
}

/* New levels are noted from the end of the array down, and then moved up against those that are kept. */
size_t unwinder_walk(struct unwinder *unwinder, const struct registers *start) {
    struct stack_level *levels = unwinder->levels;
    struct walk walk = {start->values[PC_REGISTER], start->values[SP_REGISTER], start->values[FP_REGISTER], 0, NULL};
    size_t candidates = unwinder->was_cut ? 0 : unwinder->depth;
    size_t newest = STACK_DEPTH_MAX;
    size_t kept = 0;
    while (newest > 0) {
        /* Each step waits for the last, and would wait longer if the compiler paired these in a vector register. */
        __asm__("" : "+r"(walk.pc), "+r"(walk.sp), "+r"(walk.fp));
        while (candidates > 0 && (candidates >= newest || levels[candidates - 1].sp < walk.sp))
            candidates--;
        if (candidates > 0 && levels[candidates - 1].sp == walk.sp && levels[candidates - 1].pc == walk.pc) {
            size_t sound = check_levels(levels, candidates, &walk);
            if (sound == candidates) {
                kept = sound;
                break;
            }
            candidates = sound;
        }
        struct plain_rule *rule =
            &unwinder->plain_rules[(walk.pc ^ walk.pc >> PLAIN_RULE_BITS) & low_bits(PLAIN_RULE_BITS)];
        if (LIKELY(step_plainly(&walk, rule, &levels[newest - 1], unwinder->readable))) {
            newest--;
            continue;
        }
        struct walk slow = walk; /* so that the walk itself can stay in registers */
        const struct call_site *site = slow.pc ? call_site_at(slow.pc, &slow.known_module) : NULL;
        if (!site || !step(&slow, site, &levels[--newest], &unwinder->readable)) break;
        keep_if_plain(rule, site);
        walk = slow;
    }
    unwinder->was_cut = newest == 0;
    unwinder->depth = kept + STACK_DEPTH_MAX - newest;
    __builtin_memmove(levels + kept, levels + newest, (STACK_DEPTH_MAX - newest) * sizeof *levels);
    return kept;
}

static bool follow_in_full(struct recipe recipe, const struct registers *callee, uintptr_t callers_sp,
                           struct range *readable, uintptr_t *value) {
    if (recipe.base == NO_BASE) return false;
    *value =
        (recipe.base == CALLERS_SP ? callers_sp : callee->values[recipe.base]) + (uintptr_t)(intptr_t)recipe.offset;
    return !recipe.is_loaded || load(readable, *value, value);
}

void unwinder_reach_program(struct registers *registers) {
    struct range readable = {0, 0};
    for (const struct module *known = NULL;;) {
        const struct call_site *site = call_site_at(registers->values[PC_REGISTER], &known);
        if (!site || !(site->is_ours || site->module->is_libc)) return;
        struct frame_rule rule = call_site_whole_rule(site);

        /* A signal's frame holds registers that no rule here describes. */
        struct registers caller = {{0}};
        uintptr_t sp = 0;
        if (rule.recipes[SP_REGISTER].is_loaded ||
            !follow_in_full(rule.recipes[SP_REGISTER], registers, 0, &readable, &sp) ||
            sp <= registers->values[SP_REGISTER])
            return;
        for (size_t index = 0; index < REGISTER_COUNT; index++) {
            if (!follow_in_full(rule.recipes[index], registers, sp, &readable, &caller.values[index])) return;
        }
        caller.values[PC_REGISTER] = without_signature(caller.values[PC_REGISTER]);
        *registers = caller;
    }
}
