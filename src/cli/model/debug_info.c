#include "cli/model/debug_info.h"

#include <dwarf.h>
#include <elfutils/libdwelf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>

#include "base/range.h"

/* No module is longer. */
#define MODULE_SIZE_MAX (UINT64_C(1) << 40)

/* The C++ runtime's. */
char *__cxa_demangle(const char *name, char *buffer, size_t *length, int *status);

/* libdw's own searches need tables that clang leaves out, and walk a whole unit for each address. */
struct extent {
    struct range range;
    Dwarf_Die die;
};

struct debug_info {
    Dwfl_Module *module;
    GElf_Addr bias;
    Dwarf_Addr dwarf_bias;
    GArray *units;         /* extents */
    GHashTable *functions; /* the extents of each unit that has been asked about */
};

static char *search_path;

void debug_info_search_also(const GPtrArray *directories) {
    GString *path = g_string_new(":.debug:/usr/lib/debug");
    for (guint index = 0; index < directories->len; index++) {
        g_autofree char *absolute = g_canonicalize_filename(g_ptr_array_index(directories, index), NULL);
        g_string_append_printf(path, ":%s", absolute);
    }
    search_path = g_string_free(path, false);
}

static bool has_build_id(Elf *elf, Dwfl_Module *module) {
    const unsigned char *wanted = NULL;
    const void *found = NULL;
    int size = dwfl_module_build_id(module, &wanted, &(GElf_Addr){0});
    return size <= 0 || (dwelf_elf_gnu_build_id(elf, &found) == size && memcmp(wanted, found, (size_t)size) == 0);
}

static int open_if_same(const char *path, Dwfl_Module *module, char **found_path) {
    int file = g_file_test(path, G_FILE_TEST_IS_REGULAR) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    Elf *candidate = elf_begin(file, ELF_C_READ_MMAP, NULL);
    bool is_same = candidate && has_build_id(candidate, module);
    elf_end(candidate);
    if (is_same) *found_path = strdup(path);
    if (!is_same && file >= 0) close(file);
    return is_same ? file : -1;
}

/* A file of debug information has all that is needed here, and so stands in for a program that has gone. */
static int find_elf(Dwfl_Module *module, void **data, const char *path, Dwarf_Addr base, char **found_path, Elf **elf) {
    const char *build_id = *data;
    int file = open_if_same(path, module, found_path);
    g_auto(GStrv) folders = g_strsplit(search_path, ":", -1);
    for (char **folder = folders; file < 0 && build_id && strlen(build_id) > 2 && *folder; folder++) {
        g_autofree char *other = g_strdup_printf("%s/.build-id/%.2s/%s.debug", *folder, build_id, build_id + 2);
        if (g_path_is_absolute(*folder)) file = open_if_same(other, module, found_path);
    }
    return file >= 0 ? file : dwfl_build_id_find_elf(module, data, path, base, found_path, elf);
}

static void add_extents(GArray *extents, Dwarf_Die *die) {
    Dwarf_Addr base = 0;
    Dwarf_Addr start = 0;
    Dwarf_Addr end = 0;
    for (ptrdiff_t next = 0; (next = dwarf_ranges(die, next, &base, &start, &end)) > 0;) {
        /* The linker leaves what it has discarded at 0. */
        if (start != 0 && start < end) g_array_append_vals(extents, &(struct extent){{start, end}, *die}, 1);
    }
}

static int compare_extents(const void *first, const void *second) {
    uintptr_t a = ((const struct extent *)first)->range.end;
    uintptr_t b = ((const struct extent *)second)->range.end;
    return (a > b) - (a < b);
}

static struct extent *extent_at(const GArray *extents, uint64_t address) {
    struct extent *first = (struct extent *)(void *)extents->data;
    size_t index = ranges_ending_by(first, extents->len, sizeof *first, address);
    return index < extents->len && range_holds(first[index].range, address) ? &first[index] : NULL;
}

static void report_build_id(Dwfl_Module *module, const char *digits) {
    size_t size = strlen(digits) / 2;
    unsigned char *bytes = g_malloc(size + 1);
    for (size_t index = 0; index < size; index++)
        bytes[index] =
            (unsigned char)(g_ascii_xdigit_value(digits[2 * index]) * 16 + g_ascii_xdigit_value(digits[2 * index + 1]));
    dwfl_module_report_build_id(module, bytes, size, 0);
    g_free(bytes);
}

static struct debug_info *open_file(const struct module *module) {
    static const Dwfl_Callbacks callbacks = {find_elf, dwfl_standard_find_debuginfo, .debuginfo_path = &search_path};
    struct debug_info *info = g_new0(struct debug_info, 1);
    info->units = g_array_new(false, false, sizeof(struct extent));
    info->functions = g_hash_table_new(NULL, NULL);
    Dwfl *session = dwfl_begin(&callbacks);
    info->module = dwfl_report_module(session, module->path, 0, MODULE_SIZE_MAX);
    if (module->build_id) report_build_id(info->module, module->build_id);
    void **data = NULL;
    dwfl_module_info(info->module, &data, NULL, NULL, NULL, NULL, NULL, NULL);
    *data = module->build_id;
    dwfl_report_end(session, NULL, NULL);
    dwfl_module_getelf(info->module, &info->bias);
    for (Dwarf_Die *unit = NULL; (unit = dwfl_module_nextcu(info->module, unit, &info->dwarf_bias));)
        add_extents(info->units, unit);
    g_array_sort(info->units, compare_extents);
    return info;
}

struct debug_info *debug_info_of(const struct module *module) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(g_str_hash, g_str_equal);
    g_autofree char *key = g_strconcat(module->build_id ? module->build_id : "", " ", module->path, NULL);
    if (!g_hash_table_contains(known, key)) g_hash_table_insert(known, g_strdup(key), open_file(module));
    return g_hash_table_lookup(known, key);
}

static GArray *list_functions(Dwarf_Die unit) {
    GArray *extents = g_array_new(false, false, sizeof(struct extent));
    g_autoptr(GArray) parents = g_array_new(false, false, sizeof(Dwarf_Die));
    for (g_array_append_val(parents, unit); parents->len > 0;) {
        Dwarf_Die die = g_array_index(parents, Dwarf_Die, parents->len - 1);
        g_array_set_size(parents, parents->len - 1);
        for (int result = dwarf_child(&die, &die); result == 0; result = dwarf_siblingof(&die, &die)) {
            if (dwarf_tag(&die) == DW_TAG_subprogram) add_extents(extents, &die);
            if (dwarf_haschildren(&die) > 0) g_array_append_val(parents, die);
        }
    }
    g_array_sort(extents, compare_extents);
    return extents;
}

/* The function at the address, and then each that is inlined there in the one before. */
static GArray *scopes_at(struct debug_info *info, Dwarf_Die *unit, uint64_t address) {
    if (!g_hash_table_contains(info->functions, unit->addr))
        g_hash_table_insert(info->functions, unit->addr, list_functions(*unit));
    GArray *scopes = g_array_new(false, false, sizeof(Dwarf_Die));
    const struct extent *function = extent_at(g_hash_table_lookup(info->functions, unit->addr), address);
    if (!function) return scopes;
    Dwarf_Die die = function->die;
    g_array_append_val(scopes, die);
    for (int result = dwarf_child(&die, &die); result == 0;) {
        bool is_inside = dwarf_haspc(&die, address) > 0;
        if (is_inside && dwarf_tag(&die) == DW_TAG_inlined_subroutine) g_array_append_val(scopes, die);
        result = is_inside ? dwarf_child(&die, &die) : dwarf_siblingof(&die, &die);
    }
    return scopes;
}

static bool is_mangled(const char *name) {
    return name && g_str_has_prefix(name, "_Z");
}

/* Without a symbol's version. */
static const char *readable_name(const char *name) {
    if (!name) return NULL;
    g_autofree char *plain = g_strndup(name, strcspn(name, "@"));
    g_autofree char *demangled = is_mangled(plain) ? __cxa_demangle(plain, NULL, NULL, NULL) : NULL;
    return g_intern_string(demangled ? demangled : plain);
}

static const char *symbol_at(const struct debug_info *info, uint64_t address, uint64_t *offset) {
    GElf_Sym symbol;
    const char *name = dwfl_module_addrinfo(info->module, address + info->bias, offset, &symbol, NULL, NULL, NULL);
    return name && *offset < symbol.st_size ? name : NULL;
}

const char *debug_info_symbol(const struct debug_info *info, uint64_t address, uint64_t *offset) {
    return readable_name(symbol_at(info, address, offset));
}

/* A C++ function that is local to its file has its full name only in the symbol table. */
static const char *name_of(const struct debug_info *info, Dwarf_Die *scope, uint64_t address) {
    Dwarf_Attribute attribute;
    const char *name = dwarf_formstring(dwarf_attr_integrate(scope, DW_AT_linkage_name, &attribute));
    if (!is_mangled(name) && dwarf_tag(scope) == DW_TAG_subprogram) name = symbol_at(info, address, &(uint64_t){0});
    return readable_name(is_mangled(name) ? name : dwarf_diename(scope));
}

static const char *full_path(Dwarf_Die *unit, const char *file) {
    Dwarf_Attribute attribute;
    const char *folder = dwarf_formstring(dwarf_attr(unit, DW_AT_comp_dir, &attribute));
    if (!file || !folder || !g_path_is_absolute(folder)) return file;
    g_autofree char *path = g_canonicalize_filename(file, folder);
    return g_intern_string(path);
}

static Dwarf_Word number_in(Dwarf_Die *die, unsigned name) {
    Dwarf_Attribute attribute;
    Dwarf_Word number = 0;
    dwarf_formudata(dwarf_attr(die, name, &attribute), &number);
    return number;
}

void debug_info_add_frames(struct debug_info *info, uint64_t address, GArray *frames) {
    uint64_t dwarf_address = address + info->bias - info->dwarf_bias;
    struct extent *extent = extent_at(info->units, dwarf_address);
    g_autoptr(GArray) scopes = extent ? scopes_at(info, &extent->die, dwarf_address) : NULL;
    Dwarf_Line *row = extent ? dwarf_getsrc_die(&extent->die, dwarf_address) : NULL;
    int line = 0;
    dwarf_lineno(row, &line);
    struct frame frame = {.file = row ? full_path(&extent->die, dwarf_linesrc(row, NULL, NULL)) : NULL,
                          .line = (unsigned)line};
    if (!scopes || scopes->len == 0) {
        frame.function = debug_info_symbol(info, address, &(uint64_t){0});
        g_array_append_val(frames, frame);
        return;
    }
    Dwarf_Files *files = NULL;
    dwarf_getsrcfiles(&extent->die, &files, NULL);
    for (guint index = scopes->len; index-- > 0;) {
        Dwarf_Die *scope = &g_array_index(scopes, Dwarf_Die, index);
        frame.function = name_of(info, scope, address);
        frame.is_inlined = index > 0;
        g_array_append_val(frames, frame);
        frame.file = full_path(&extent->die, dwarf_filesrc(files, number_in(scope, DW_AT_call_file), NULL, NULL));
        frame.line = (unsigned)number_in(scope, DW_AT_call_line);
    }
}
