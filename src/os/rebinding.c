#include "os/rebinding.h"

#include <link.h>
#include <sys/mman.h>

#include "base/range.h"
#include "os/memory.h"
#include "os/syscall.h"

/* libc and the loader are linked at address 0, so their ELF headers are at their biases. */
static const Elf64_Phdr *segment_of(uintptr_t bias, uint32_t type, const void *holding) {
    const Elf64_Ehdr *header = (const void *)bias;
    const Elf64_Phdr *segments = (const void *)(bias + header->e_phoff);
    for (const Elf64_Phdr *segment = segments; segment < segments + header->e_phnum; segment++) {
        struct range range = range_of((void *)(bias + segment->p_vaddr), segment->p_memsz);
        if (segment->p_type == type && (!holding || range_holds(range, (uintptr_t)holding))) return segment;
    }
    return NULL;
}

static bool protect_page_of(const void *address, int protection) {
    size_t size = os_page_size();
    return os_syscall(SYS_mprotect, (long)round_down((uintptr_t)address, size), (long)size, protection, 0, 0, 0) == 0;
}

/* The page keeps its other rights meanwhile: on arm64 it may also hold code, which another thread may be running. */
bool os_overwrite_word(const void *word, int protection, uintptr_t value) {
    if (!protect_page_of(word, protection | PROT_WRITE)) return false;
    __atomic_store_n((any_word *)word, value, __ATOMIC_RELEASE);
    protect_page_of(word, protection);
    return true;
}

bool os_rebind_symbol(struct dynamic_object libc, const char *name, uintptr_t target) {
    const Elf64_Sym *symbol = dynamic_symbol(libc, name);
    if (!symbol) return true;
    uint32_t flags = segment_of(libc.bias, PT_LOAD, symbol)->p_flags;
    int protection = PROT_READ | (flags & PF_W ? PROT_WRITE : 0) | (flags & PF_X ? PROT_EXEC : 0);
    return os_overwrite_word(&symbol->st_value, protection,
                             target - libc.bias); /* which wraps, as the loader's sum will */
}

/* The loader looks up its allocator once, and keeps the pointers among the data that it then makes read-only. A last,
 * partial page of that data stays writable. */
bool os_rebind_loader(const struct r_debug *record, uintptr_t function, uintptr_t target) {
    const Elf64_Phdr *segment = segment_of(record->r_ldbase, PT_GNU_RELRO, NULL);
    if (!segment) return true;
    struct range data = range_of((void *)(record->r_ldbase + segment->p_vaddr), segment->p_memsz);
    for (uintptr_t word = round_up(data.start, sizeof word); word + sizeof word <= data.end; word += sizeof word) {
        if (*(const any_word *)word != function) continue;
        int protection = word < round_down(data.end, os_page_size()) ? PROT_READ : PROT_READ | PROT_WRITE;
        if (!os_overwrite_word((void *)word, protection, target)) return false;
    }
    return true;
}
