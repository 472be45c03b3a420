#include "os/unwind/objects.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <locale.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "base/text.h"
#include "os/dynamic_symbols.h"
#include "os/memory.h"
#include "os/syscall.h"

static void read_notes(struct loaded_object *object, const Elf64_Phdr *segment) {
    size_t alignment = max_size(segment->p_align, 4);
    const uint8_t *next = (const uint8_t *)(object->bias + segment->p_vaddr);
    for (const uint8_t *end = next + segment->p_filesz; next + sizeof(Elf64_Nhdr) < end;) {
        const Elf64_Nhdr *note = (const void *)next;
        const uint8_t *contents = next + round_up(sizeof *note + note->n_namesz, alignment);
        next = contents + round_up(note->n_descsz, alignment);
        if (note->n_namesz != sizeof ELF_NOTE_GNU || next > end) continue;
        object->is_from_go |= memcmp(note + 1, "Go\0", sizeof ELF_NOTE_GNU) == 0;
        if (note->n_type != NT_GNU_BUILD_ID) continue;
        object->build_id = contents;
        object->build_id_size = note->n_descsz;
    }
}

static void describe(struct loaded_object *object, const Elf64_Phdr *segments, size_t count) {
    for (const Elf64_Phdr *segment = segments; segment < segments + count; segment++) {
        struct range range = range_of((void *)(object->bias + segment->p_vaddr), segment->p_memsz);
        if (segment->p_type == PT_GNU_EH_FRAME) object->frame_index = (const uint8_t *)range.start;
        if (segment->p_type == PT_NOTE) read_notes(object, segment);
        if (segment->p_type != PT_LOAD) continue;
        if (range_size(object->span) == 0) object->first_mapping = range;
        object->span = range_hull(object->span, range);
        if (!(segment->p_flags & PF_X) || range_size(object->code) > 0) continue;
        object->code = range;
        object->code_offset = segment->p_offset;
    }
}

static struct loaded_object object_from(const struct dl_phdr_info *info) {
    struct loaded_object object = {.bias = info->dlpi_addr, .name = info->dlpi_name};
    describe(&object, info->dlpi_phdr, info->dlpi_phnum);
    return object;
}

static int visit_one(struct dl_phdr_info *info, size_t size, void *visit) {
    (void)size;
    struct loaded_object object = object_from(info);
    (*(void (**)(const struct loaded_object *))visit)(&object);
    return 0;
}

void os_visit_objects(void (*visit)(const struct loaded_object *object)) {
    dl_iterate_phdr(visit_one, (void *)&visit);
}

#ifdef DLFO_STRUCT_HAS_EH_DBASE
bool os_object_at(uintptr_t address, struct loaded_object *object) {
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found) != 0) return false;
    const Elf64_Ehdr *header = found.dlfo_map_start;
    if (header->e_ident[EI_MAG0] != ELFMAG0 || header->e_ident[EI_MAG1] != ELFMAG1) return false;
    *object = (struct loaded_object){.bias = found.dlfo_link_map->l_addr, .name = found.dlfo_link_map->l_name};
    describe(object, (const void *)((const char *)header + header->e_phoff), header->e_phnum);
    return true;
}
#else
bool os_object_at(uintptr_t address, struct loaded_object *object) {
    (void)address, (void)object;
    return false;
}
#endif

/* No other object can stand in for libc's own record of the locale. */
bool os_object_is_libc(const struct loaded_object *object) {
    return range_holds(object->span, (uintptr_t)localeconv());
}

/* By name, as the kernel says where the loader is only if it was not the program that was started. */
bool os_object_is_loader(const struct loaded_object *object) {
    const char *slash = strrchr(object->name, '/');
    return strncmp(slash ? slash + 1 : object->name, "ld-linux", strlen("ld-linux")) == 0;
}

static size_t read_link(const char *link, char *path, size_t size) {
    long length = os_syscall(SYS_readlinkat, AT_FDCWD, (long)link, (long)path, (long)size - 1, 0, 0);
    return length > 0 ? (size_t)length : 0;
}

static size_t ask_kernel(const struct loaded_object *object, char *path, size_t size) {
    struct text link = {0};
    text_add(&link, "/proc/self/map_files/");
    text_add_hex(&link, round_down(object->first_mapping.start, os_page_size()));
    text_add(&link, "-");
    text_add_hex(&link, round_up(object->first_mapping.end, os_page_size()));
    size_t length = read_link(link.bytes, path, size);
    return length > 0 || *object->name ? length : read_link("/proc/thread-self/exe", path, size);
}

void os_object_path(const struct loaded_object *object, char *path, size_t size) {
    size_t length = *object->name == '/' ? 0 : ask_kernel(object, path, size);
    if (length == 0) {
        length = strnlen(object->name, size - 1);
        memcpy(path, object->name, length);
    }
    path[length] = '\0';
}

static int describe_first(struct dl_phdr_info *info, size_t size, void *object) {
    (void)size;
    *(struct loaded_object *)object = object_from(info);
    return 1;
}

struct loaded_object os_executable(void) {
    struct loaded_object object = {.name = ""};
    dl_iterate_phdr(describe_first, &object);
    return object;
}

int os_open_executable(void) {
    return (int)os_syscall(SYS_openat, AT_FDCWD, (long)"/proc/thread-self/exe", O_RDONLY | O_CLOEXEC, 0, 0, 0);
}

/* The loader reads no section header, so they may be anything. Null unless the section lies within the file. */
static const Elf64_Shdr *section_of(struct range file, size_t index) {
    const Elf64_Ehdr *header = (const void *)file.start;
    size_t size = range_size(file);
    if (index >= header->e_shnum || header->e_shoff > size || header->e_shoff % sizeof(Elf64_Off) != 0 ||
        (index + 1) * sizeof(Elf64_Shdr) > size - header->e_shoff)
        return NULL;
    const Elf64_Shdr *section = (const Elf64_Shdr *)(file.start + header->e_shoff) + index;
    return section->sh_offset <= size && section->sh_size <= size - section->sh_offset ? section : NULL;
}

static void search_symbol_table(struct range file, const Elf64_Shdr *table, const char *const *names,
                                uintptr_t *addresses, size_t count) {
    const Elf64_Shdr *strings = section_of(file, table->sh_link);
    const Elf64_Sym *first = (const void *)(file.start + table->sh_offset);
    struct loaded_object executable = os_executable();
    for (const Elf64_Sym *symbol = first; strings && symbol < first + table->sh_size / sizeof *first; symbol++) {
        uintptr_t address = executable.bias + symbol->st_value;
        if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || !range_holds(executable.code, address)) continue;
        const char *name = (const char *)file.start + strings->sh_offset + symbol->st_name;
        for (size_t index = 0; index < count; index++) {
            if (symbol->st_name + strlen(names[index]) < strings->sh_size && strcmp(name, names[index]) == 0)
                addresses[index] = address;
        }
    }
}

void os_find_functions(const char *const *names, uintptr_t *addresses, size_t count) {
    for (size_t index = 0; index < count; index++)
        addresses[index] = os_first_definition(names[index]);
    int descriptor = os_open_executable();
    struct stat status = {0};
    if (descriptor < 0) return;
    os_syscall(SYS_fstat, descriptor, (long)&status, 0, 0, 0, 0);
    long start = os_syscall(SYS_mmap, 0, status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    os_syscall(SYS_close, descriptor, 0, 0, 0, 0, 0);
    if (syscall_failed(start)) return;
    struct range file = range_of((void *)start, (size_t)status.st_size);
    for (size_t index = 0; index < ((const Elf64_Ehdr *)start)->e_shnum; index++) {
        const Elf64_Shdr *section = section_of(file, index);
        if (section && section->sh_type == SHT_SYMTAB) search_symbol_table(file, section, names, addresses, count);
    }
    os_syscall(SYS_munmap, start, status.st_size, 0, 0, 0, 0);
}

struct start_arguments {
    int count;
    char **arguments;
    char **environment;
};

/* glibc's constructors only store their arguments and look at the processor, so running them twice does no harm. */
static int start_if_libc(struct dl_phdr_info *info, size_t size, void *context) {
    (void)size;
    struct loaded_object object = object_from(info);
    if (!os_object_is_libc(&object)) return 0;
    const Elf64_Dyn *entry = NULL;
    for (const Elf64_Phdr *segment = info->dlpi_phdr; segment < info->dlpi_phdr + info->dlpi_phnum; segment++) {
        if (segment->p_type == PT_DYNAMIC) entry = (const void *)(object.bias + segment->p_vaddr);
    }
    void (**constructors)(int, char **, char **) = NULL;
    size_t count = 0;
    for (; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_INIT_ARRAY) constructors = (void *)(object.bias + entry->d_un.d_ptr);
        if (entry->d_tag == DT_INIT_ARRAYSZ) count = entry->d_un.d_val / sizeof *constructors;
    }
    const struct start_arguments *start = context;
    for (size_t index = 0; constructors && index < count; index++)
        constructors[index](start->count, start->arguments, start->environment);
    return 1;
}

void os_start_libc(int argument_count, char **arguments, char **environment) {
    if (program_invocation_name && *program_invocation_name) return;
    dl_iterate_phdr(start_if_libc, &(struct start_arguments){argument_count, arguments, environment});
}
