#include "cli/model/callees.h"

#include <gelf.h>

#include "base/bits.h"
#include "cli/model/debug_info.h"

/* Null unless the file has so many bytes of code there. */
static const uint8_t *code_at(Elf *elf, uint64_t address, size_t size) {
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
        if (header.sh_type != SHT_PROGBITS || !(header.sh_flags & SHF_EXECINSTR) || address < header.sh_addr) continue;
        Elf_Data *data = elf_getdata(section, NULL);
        uint64_t offset = address - header.sh_addr;
        if (data && data->d_buf && offset < data->d_size && size <= data->d_size - offset)
            return (const uint8_t *)data->d_buf + offset;
    }
    return NULL;
}

static uint32_t word_at(const uint8_t *code) {
    uint32_t word = 0;
    memcpy(&word, code, sizeof word);
    return word;
}

static uint64_t sign_extended(uint64_t value, unsigned bits) {
    return ((value & low_bits(bits)) ^ bit(bits - 1)) - bit(bits - 1);
}

/* These two give the address of the slot in the global offset table that the call goes through, or 0. */
static uint64_t slot_on_x86_64(Elf *elf, uint64_t return_address) {
    const uint8_t *call = code_at(elf, return_address - 6, 6);
    if (!call) return 0;
    uint64_t target = return_address + sign_extended(word_at(call + 2), 32);
    if (call[0] == 0xff && call[1] == 0x15) return target;                  /* call *slot(%rip) */
    const uint8_t *stub = call[1] == 0xe8 ? code_at(elf, target, 6) : NULL; /* call stub */
    if (!stub) return 0;
    if (memcmp(stub, "\xf3\x0f\x1e\xfa", 4) == 0) target += stub[4] == 0xf2 ? 5 : 4; /* endbr64, and perhaps bnd */
    const uint8_t *jump = code_at(elf, target, 6);
    return jump && jump[0] == 0xff && jump[1] == 0x25 ? target + 6 + sign_extended(word_at(jump + 2), 32) : 0;
}

static uint64_t slot_on_arm64(Elf *elf, uint64_t return_address) {
    const uint8_t *call = code_at(elf, return_address - 4, 4);
    if (!call || word_at(call) >> 26 != 0x25) return 0; /* bl stub */
    uint64_t target = return_address - 4 + 4 * sign_extended(word_at(call), 26);
    const uint8_t *stub = code_at(elf, target, 12);
    if (stub && word_at(stub) == 0xd503245f) stub += 4, target += 4;   /* bti c */
    if (!stub || (word_at(stub) & 0x9f00001f) != 0x90000010) return 0; /* adrp x16, page; ldr x17, [x16, offset] */
    uint64_t pages = sign_extended((word_at(stub) >> 5 & low_bits(19)) << 2 | (word_at(stub) >> 29 & 3), 21);
    return round_down(target, 4096) + pages * 4096 + (word_at(stub + 4) >> 10 & low_bits(12)) * 8;
}

static void add_imports(GHashTable *imports, Elf *elf, Elf_Scn *relocations, size_t symbol_section) {
    GElf_Shdr header;
    Elf_Scn *symbols = elf_getscn(elf, symbol_section);
    if (!gelf_getshdr(symbols, &header) || header.sh_type != SHT_DYNSYM) return;
    GElf_Rela relocation;
    GElf_Sym symbol;
    for (int index = 0; gelf_getrela(elf_getdata(relocations, NULL), index, &relocation); index++) {
        int number = (int)GELF_R_SYM(relocation.r_info);
        if (number != 0 && gelf_getsym(elf_getdata(symbols, NULL), number, &symbol))
            g_hash_table_insert(imports, GSIZE_TO_POINTER(relocation.r_offset),
                                elf_strptr(elf, header.sh_link, symbol.st_name));
    }
}

/* Names, by slot. */
static GHashTable *imports_of(Elf *elf) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(NULL, NULL);
    GHashTable *imports = g_hash_table_lookup(known, elf);
    if (imports) return imports;
    imports = g_hash_table_new(NULL, NULL);
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section)) && gelf_getshdr(section, &header);) {
        if (header.sh_type == SHT_RELA) add_imports(imports, elf, section, header.sh_link);
    }
    g_hash_table_insert(known, elf, imports);
    return imports;
}

const char *callee_of(const struct stack *stack) {
    Elf *elf = stack->module ? debug_info_elf(debug_info_of(stack->module)) : NULL;
    GElf_Ehdr header;
    if (!gelf_getehdr(elf, &header)) return NULL;
    uint64_t slot = header.e_machine == EM_X86_64 ? slot_on_x86_64(elf, stack->return_address)
                                                  : slot_on_arm64(elf, stack->return_address);
    return slot ? readable_name(g_hash_table_lookup(imports_of(elf), GSIZE_TO_POINTER(slot))) : NULL;
}
