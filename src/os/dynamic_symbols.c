#include "os/dynamic_symbols.h"

#include <link.h>
#include <stddef.h>
#include <string.h>

#define LIBC_SONAME "libc.so.6"

uintptr_t dynamic_value(struct dynamic_object object, int64_t tag) {
    for (const Elf64_Dyn *entry = object.dynamic; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == tag) return entry->d_un.d_val;
    }
    return 0;
}

/* glibc adds the bias to these entries where the section is writable, and musl never does. */
const void *dynamic_table(struct dynamic_object object, int64_t tag) {
    uintptr_t address = dynamic_value(object, tag);
    return (const void *)(address != 0 && address < object.bias ? address + object.bias : address);
}

struct lookup {
    const Elf64_Sym *symbols;
    const char *strings;
    const char *name;
};

static bool defines(const struct lookup *lookup, uint32_t index) {
    const Elf64_Sym *symbol = &lookup->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && strcmp(lookup->strings + symbol->st_name, lookup->name) == 0;
}

struct gnu_hash_table {
    uint32_t bucket_count;
    uint32_t first_hashed; /* the index of the symbol that the chains begin with */
    uint32_t filter_words;
    uint32_t filter_shift;
    uint64_t filter[]; /* the buckets follow it, and then the chains */
};

/* A chain is a run of consecutive symbols, and the last one's word has its low bit set. */
static uint32_t search_gnu_table(const struct gnu_hash_table *table, const struct lookup *lookup) {
    if (table->bucket_count == 0) return STN_UNDEF;
    uint32_t hash = 5381;
    for (const char *next = lookup->name; *next; next++)
        hash = hash * 33 + (uint8_t)*next;
    const uint32_t *buckets = (const void *)(table->filter + table->filter_words);
    const uint32_t *chains = buckets + table->bucket_count;
    for (uint32_t index = buckets[hash % table->bucket_count]; index != STN_UNDEF; index++) {
        uint32_t word = chains[index - table->first_hashed];
        if (word >> 1 == hash >> 1 && defines(lookup, index)) return index;
        if (word & 1) break;
    }
    return STN_UNDEF;
}

struct sysv_hash_table {
    uint32_t bucket_count;
    uint32_t symbol_count;
    uint32_t buckets[]; /* followed by the next index in its chain for each symbol */
};

static uint32_t search_sysv_table(const struct sysv_hash_table *table, const struct lookup *lookup) {
    if (table->bucket_count == 0) return STN_UNDEF;
    uint32_t hash = 0;
    for (const char *next = lookup->name; *next; next++) {
        hash = hash * 16 + (uint8_t)*next;
        hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
    }
    uint32_t index = table->buckets[hash % table->bucket_count];
    while (index != STN_UNDEF && !defines(lookup, index))
        index = table->buckets[table->bucket_count + index];
    return index;
}

const Elf64_Sym *dynamic_symbol(struct dynamic_object object, const char *name) {
    struct lookup lookup = {dynamic_table(object, DT_SYMTAB), dynamic_table(object, DT_STRTAB), name};
    const void *gnu = dynamic_table(object, DT_GNU_HASH);
    const void *sysv = dynamic_table(object, DT_HASH);
    if (!lookup.symbols || !lookup.strings || (!gnu && !sysv)) return NULL;
    uint32_t index = gnu ? search_gnu_table(gnu, &lookup) : search_sysv_table(sysv, &lookup);
    return index == STN_UNDEF ? NULL : &lookup.symbols[index];
}

uintptr_t dynamic_address(struct dynamic_object object, const char *name) {
    const Elf64_Sym *symbol = dynamic_symbol(object, name);
    return symbol ? object.bias + symbol->st_value : 0;
}

bool dynamic_is_libc(struct dynamic_object object) {
    const char *strings = dynamic_table(object, DT_STRTAB);
    return strings && strcmp(strings + dynamic_value(object, DT_SONAME), LIBC_SONAME) == 0;
}

struct walk {
    dynamic_visitor *visit;
    void *context;
};

static int visit_one(struct dl_phdr_info *info, size_t size, void *context) {
    (void)size;
    struct dynamic_object object = {.bias = info->dlpi_addr};
    for (const Elf64_Phdr *segment = info->dlpi_phdr; segment < info->dlpi_phdr + info->dlpi_phnum; segment++) {
        if (segment->p_type == PT_DYNAMIC) object.dynamic = (const void *)(object.bias + segment->p_vaddr);
    }
    const struct walk *walk = context;
    return walk->visit(object, walk->context);
}

void os_visit_dynamic_objects(dynamic_visitor *visit, void *context) {
    dl_iterate_phdr(visit_one, &(struct walk){visit, context});
}

struct definition {
    const char *name;
    uintptr_t address;
};

static bool look_for_definition(struct dynamic_object object, void *context) {
    struct definition *wanted = context;
    wanted->address = dynamic_address(object, wanted->name);
    return wanted->address != 0;
}

uintptr_t os_first_definition(const char *name) {
    struct definition wanted = {name, 0};
    os_visit_dynamic_objects(look_for_definition, &wanted);
    return wanted.address;
}
