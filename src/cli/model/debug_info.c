#include "cli/model/debug_info.h"

#include <dwarf.h>
#include <elfutils/libdwelf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libiberty/demangle.h>

#include "base/range.h"
#include "cli/common/messages.h"

/* No module is longer. */
#define MODULE_SIZE_MAX (UINT64_C(1) << 40)

/* libdw's own searches need tables that clang leaves out, and walk a whole unit for each address. */
struct extent {
    struct range range;
    Dwarf_Die die;
};

/* Its search for a symbol reads the whole table each time. */
struct symbol {
    struct range range;
    const char *name;
    int rank; /* among aliases: global, then weak, then local */
};

struct debug_info {
    Dwfl_Module *module;
    Elf *elf;
    GElf_Addr bias;
    Dwarf_Addr dwarf_bias;
    GArray *symbols;       /* by address, the best of each set of aliases */
    GArray *units;         /* extents */
    GHashTable *functions; /* the extents of each unit that has been asked about */
};

static char *search_path;
static int running_process; /* or 0 */

static struct {
    char *path;
    char *alias; /* that leads to the file which was there */
} held;

void debug_info_search_also(const GPtrArray *directories) {
    GString *path = g_string_new(":.debug:/usr/lib/debug");
    for (guint index = 0; index < directories->len; index++) {
        g_autofree char *absolute = g_canonicalize_filename(g_ptr_array_index(directories, index), NULL);
        if (!g_file_test(absolute, G_FILE_TEST_IS_DIR))
            say("--debug-dir: there is no directory %s", (const char *)g_ptr_array_index(directories, index));
        g_string_append_printf(path, ":%s", absolute);
    }
    search_path = g_string_free(path, false);
}

void debug_info_search_process(int id) {
    running_process = id;
    g_autofree char *others = search_path;
    search_path = g_strdup_printf("%s:/proc/%d/root/usr/lib/debug", others, id);
}

void debug_info_hold_file(const char *path) {
    int file = open(path, O_PATH | O_CLOEXEC);
    if (file < 0) return;
    held.path = realpath(path, NULL);
    held.alias = g_strdup_printf("/proc/self/fd/%d", file);
}

/* The name in map_files of the running process's mapping that holds the address, or null. */
static char *mapping_at(uint64_t address) {
    g_autofree char *folder = g_strdup_printf("/proc/%d/map_files", running_process);
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        char *dash = NULL;
        uint64_t start = g_ascii_strtoull(name, &dash, 16);
        if (*dash == '-' && start <= address && address < g_ascii_strtoull(dash + 1, NULL, 16))
            return g_build_filename(folder, name, NULL);
    }
    return NULL;
}

/* Adds the link if it was made for the module's path. The kernel marks a file that has gone since. */
static void add_if_link_to(GPtrArray *places, char *link, const struct module *module) {
    g_autofree char *target = link ? g_file_read_link(link, NULL) : NULL;
    if (target && (module->build_id || g_str_has_prefix(target, module->path))) {
        g_ptr_array_add(places, link);
    } else {
        g_free(link);
    }
}

/* Where the module's file may be, the surest first. A file of debug information has all that names need, and so stands
 * in for a program that has gone. Only root may open a mapping. */
static GPtrArray *places_of(const struct module *module) {
    GPtrArray *places = g_ptr_array_new_with_free_func(g_free);
    if (running_process) {
        add_if_link_to(places, mapping_at(module->code_start), module);
        add_if_link_to(places, g_strdup_printf("/proc/%d/exe", running_process), module);
        g_ptr_array_add(places, g_strdup_printf("/proc/%d/root/%s", running_process, module->path));
    }
    if (g_strcmp0(held.path, module->path) == 0) g_ptr_array_add(places, g_strdup(held.alias));
    g_ptr_array_add(places, g_strdup(module->path));
    const char *id = module->build_id;
    g_auto(GStrv) folders = g_strsplit(search_path, ":", -1);
    for (char **folder = folders; id && strlen(id) > 2 && *folder; folder++) {
        if (g_path_is_absolute(*folder))
            g_ptr_array_add(places, g_strdup_printf("%s/.build-id/%.2s/%s.debug", *folder, id, id + 2));
    }
    return places;
}

static bool has_build_id(Elf *elf, Dwfl_Module *module) {
    const unsigned char *wanted = NULL;
    const void *found = NULL;
    int size = dwfl_module_build_id(module, &wanted, &(GElf_Addr){0});
    return size <= 0 || (dwelf_elf_gnu_build_id(elf, &found) == size && memcmp(wanted, found, (size_t)size) == 0);
}

static int open_if_same(const char *path, Dwfl_Module *module) {
    int file = g_file_test(path, G_FILE_TEST_IS_REGULAR) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    Elf *candidate = elf_begin(file, ELF_C_READ_MMAP, NULL);
    bool is_same = candidate && has_build_id(candidate, module);
    elf_end(candidate);
    if (!is_same && file >= 0) close(file);
    return is_same ? file : -1;
}

/* libdw follows a debug link from the path that it is given, so that is where the file stands or once stood. */
static int find_elf(Dwfl_Module *module, void **data, const char *path, Dwarf_Addr base, char **found_path, Elf **elf) {
    g_autoptr(GPtrArray) places = places_of(*data);
    for (guint index = 0; index < places->len; index++) {
        const char *place = g_ptr_array_index(places, index);
        int file = open_if_same(place, module);
        if (file < 0) continue;
        g_autofree char *inside = g_strdup_printf("/proc/%d/root/%s", running_process, path);
        *found_path = strdup(!g_str_has_prefix(place, "/proc/") ? place : running_process ? inside : path);
        return file;
    }
    return dwfl_build_id_find_elf(module, data, path, base, found_path, elf);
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

static int compare_symbols(const void *first, const void *second) {
    const struct symbol *a = first;
    const struct symbol *b = second;
    return a->range.start != b->range.start ? (a->range.start > b->range.start ? 1 : -1) : a->rank - b->rank;
}

/* One that begins inside another is left out, so that they are disjoint. */
static GArray *list_symbols(Dwfl_Module *module) {
    GArray *symbols = g_array_new(false, false, sizeof(struct symbol));
    for (int index = 1, count = dwfl_module_getsymtab(module); index < count; index++) {
        GElf_Sym entry;
        GElf_Addr start = 0;
        const char *name = dwfl_module_getsym_info(module, index, &entry, &start, NULL, NULL, NULL);
        if (!name || !*name || !entry.st_size || entry.st_shndx == SHN_UNDEF || GELF_ST_TYPE(entry.st_info) == STT_TLS)
            continue;
        int binding = GELF_ST_BIND(entry.st_info);
        struct symbol symbol = {{start, start + entry.st_size}, name, binding == STB_LOCAL ? 2 : binding == STB_WEAK};
        g_array_append_val(symbols, symbol);
    }
    g_array_sort(symbols, compare_symbols);
    guint kept = 0;
    FOR_EACH (const struct symbol, symbol, symbols) {
        if (kept == 0 || symbol->range.start >= g_array_index(symbols, struct symbol, kept - 1).range.end)
            g_array_index(symbols, struct symbol, kept++) = *symbol;
    }
    return g_array_set_size(symbols, kept);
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
    *data = (void *)module;
    dwfl_report_end(session, NULL, NULL);
    info->elf = dwfl_module_getelf(info->module, &info->bias);
    for (Dwarf_Die *unit = NULL; (unit = dwfl_module_nextcu(info->module, unit, &info->dwarf_bias));)
        add_extents(info->units, unit);
    g_array_sort(info->units, compare_extents);
    info->symbols = list_symbols(info->module);
    return info;
}

struct debug_info *debug_info_of(const struct module *module) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(g_str_hash, g_str_equal);
    g_autofree char *key = g_strconcat(module->build_id ? module->build_id : "", " ", module->path, NULL);
    if (!g_hash_table_contains(known, key)) g_hash_table_insert(known, g_strdup(key), open_file(module));
    return g_hash_table_lookup(known, key);
}

Elf *debug_info_elf(const struct debug_info *info) {
    return info->elf;
}

/* With -gsplit-dwarf the unit is a skeleton, and its functions are in a file of their own. */
static Dwarf_Die whole_unit(Dwarf_Die *unit) {
    uint8_t type = 0;
    Dwarf_Die split = {0};
    bool is_known = dwarf_cu_info(unit->cu, NULL, &type, NULL, &split, NULL, NULL, NULL) == 0;
    return is_known && type == DW_UT_skeleton && split.addr ? split : *unit;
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
        g_hash_table_insert(info->functions, unit->addr, list_functions(whole_unit(unit)));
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

/* C++, and both of Rust's schemes. */
static bool is_mangled(const char *name) {
    return name && (g_str_has_prefix(name, "_Z") || g_str_has_prefix(name, "_R"));
}

/* Rust's older scheme is valid C++ too, so that is tried first. The linker may add a suffix that it does not expect. */
const char *readable_name(const char *name) {
    if (!name) return NULL;
    g_autofree char *plain = g_strndup(name, strcspn(name, "@"));
    char *suffix = strstr(plain, ".llvm.");
    if (suffix) *suffix = '\0';
    g_autofree char *demangled = is_mangled(plain) ? rust_demangle(plain, DMGL_NO_OPTS) : NULL;
    if (!demangled && is_mangled(plain)) demangled = cplus_demangle_v3(plain, DMGL_PARAMS | DMGL_ANSI);
    return g_intern_string(demangled ? demangled : plain);
}

static const char *symbol_at(const struct debug_info *info, uint64_t address, uint64_t *offset) {
    const struct symbol *first = (const struct symbol *)(void *)info->symbols->data;
    size_t index = ranges_ending_by(first, info->symbols->len, sizeof *first, address + info->bias);
    if (index == info->symbols->len || !range_holds(first[index].range, address + info->bias)) return NULL;
    *offset = address + info->bias - first[index].range.start;
    return first[index].name;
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
