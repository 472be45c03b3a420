#include "os/hooks.h"

#include <link.h>
#include <sys/mman.h>

#include "base/range.h"
#include "os/memory.h"
#include "os/rebinding.h"

struct installation {
    const struct hook *hooks;
    size_t count;
    bool is_whole;
};

static uintptr_t original_of(const struct hook *hook) {
    return *(const any_word *)hook->original;
}

static bool rebind_if_libc(struct dynamic_object object, void *context) {
    struct installation *work = context;
    if (!dynamic_is_libc(object)) return false;
    work->is_whole = true;
    for (const struct hook *hook = work->hooks; hook < work->hooks + work->count; hook++) {
        *(any_word *)hook->original = dynamic_address(object, hook->name);
        work->is_whole = work->is_whole && os_rebind_symbol(object, hook->name, hook->replacement);
    }
    return true;
}

/* An object's writable data, and the part of that which the loader has made read-only after relocating it. */
struct data {
    struct range whole;
    struct range sealed;
};

static void rebind_word(struct installation *work, struct data data, uintptr_t word) {
    if (!range_holds(data.whole, word) || word % sizeof word != 0) return;
    for (const struct hook *hook = work->hooks; hook < work->hooks + work->count; hook++) {
        if (!original_of(hook) || *(const any_word *)word != original_of(hook)) continue;
        if (range_holds(data.sealed, word)) {
            work->is_whole &= os_overwrite_word((void *)word, PROT_READ, hook->replacement);
        } else {
            *(any_word *)word = hook->replacement;
        }
    }
}

static void rebind_relocations(struct installation *work, struct dynamic_object object, struct data data) {
    const struct {
        const Elf64_Rela *entries;
        size_t size;
        size_t first; /* the relative ones come before it, and are most */
    } tables[] = {
        {dynamic_table(object, DT_RELA), dynamic_value(object, DT_RELASZ), dynamic_value(object, DT_RELACOUNT)},
        {dynamic_table(object, DT_JMPREL), dynamic_value(object, DT_PLTRELSZ), 0},
    };
    for (size_t table = 0; table < 2; table++) {
        for (size_t index = tables[table].first; index < tables[table].size / sizeof(Elf64_Rela); index++)
            rebind_word(work, data, object.bias + tables[table].entries[index].r_offset);
    }
}

static int rebind_in_object(struct dl_phdr_info *info, size_t size, void *work) {
    (void)size;
    struct dynamic_object object = {.bias = info->dlpi_addr};
    struct data data = {{0, 0}, {0, 0}};
    for (const Elf64_Phdr *segment = info->dlpi_phdr; segment < info->dlpi_phdr + info->dlpi_phnum; segment++) {
        struct range range = range_of((void *)(object.bias + segment->p_vaddr), segment->p_memsz);
        if (segment->p_type == PT_DYNAMIC) object.dynamic = (const void *)range.start;
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W) data.whole = range_hull(data.whole, range);
        if (segment->p_type == PT_GNU_RELRO)
            data.sealed =
                (struct range){round_down(range.start, os_page_size()), round_down(range.end, os_page_size())};
    }
    rebind_relocations(work, object, data);
    return 0;
}

bool os_hook_libc(const struct hook *hooks, size_t count) {
    struct installation work = {hooks, count, false};
    os_visit_dynamic_objects(rebind_if_libc, &work);
    if (work.is_whole) dl_iterate_phdr(rebind_in_object, &work);
    return work.is_whole;
}
