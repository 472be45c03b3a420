/* libunwind is never shown a real stack. It takes one step from made-up registers, over made-up memory in which each
 * word names its own address, and the rule is read off the result. The caller can cache that, and forget it with its
 * library. libunwind's own fast unwinder cannot forget, takes the loader's lock, and writes to a pipe whose
 * descriptors the program may have reused. */
#include "os/unwind/rules.h"

#include <stddef.h>

static struct frame_rule no_rule(void) {
    struct frame_rule rule;
    for (size_t index = 0; index < REGISTER_COUNT; index++)
        rule.recipes[index] = (struct recipe){.base = NO_BASE};
    return rule;
}

#if __has_include(<libunwind-common.h>)
#include <dlfcn.h>
#include <errno.h>
#include <libunwind.h>
#include <signal.h>
#include <sys/resource.h>

#include "base/bits.h"
#include "os/hooks.h"
#include "os/sandbox.h"
#include "os/syscall.h"

/* A static program cannot load it, and need not link the loader for our sake. */
#pragma weak dlopen
#pragma weak dlsym

#define QUOTED(word) #word
#define NAME_OF(macro) QUOTED(macro)
#define LIBRARY "libunwind-" NAME_OF(UNW_TARGET) ".so.8"

#if defined(__x86_64__)
static const int numbers[REGISTER_COUNT] = {UNW_REG_IP,     UNW_REG_SP,     UNW_X86_64_RBP, UNW_X86_64_RBX,
                                            UNW_X86_64_R12, UNW_X86_64_R13, UNW_X86_64_R14, UNW_X86_64_R15};
#define PC_NUMBER UNW_X86_64_RIP
#else
static const int numbers[REGISTER_COUNT] = {UNW_REG_IP,      UNW_REG_SP,      UNW_AARCH64_X29, UNW_AARCH64_X19,
                                            UNW_AARCH64_X20, UNW_AARCH64_X21, UNW_AARCH64_X22, UNW_AARCH64_X23,
                                            UNW_AARCH64_X24, UNW_AARCH64_X25, UNW_AARCH64_X26, UNW_AARCH64_X27,
                                            UNW_AARCH64_X28};
#define PC_NUMBER UNW_AARCH64_PC
#endif

/* A made-up word:  | register + 1: 8 bits | loads: 4 bits | NO_OFFSET + offset | */
#define BASE_SHIFT 56
#define LOADS_SHIFT 52
#define NO_OFFSET bit(40)

/* How every linker writes .eh_frame_hdr: version 1, with 4-byte fields, and a table relative to the section. */
static const uint8_t usual_index_header[] = {1, 0x1b, 0x03, 0x3b};
#define INDEX_COUNT_OFFSET 8
#define INDEX_TABLE_OFFSET 12

static struct {
    __typeof__(unw_init_remote) *begin;
    __typeof__(unw_step) *step;
    __typeof__(unw_get_reg) *get_register;
    int (*search)(unw_addr_space_t, unw_word_t, unw_dyn_info_t *, unw_proc_info_t *, int, void *);
    unw_addr_space_t space;
} library;

struct probe {
    uintptr_t pc;
    const uint8_t *frame_index;
    bool is_described;
};

static int find_procedure(unw_addr_space_t space, unw_word_t pc, unw_proc_info_t *info, int needs_rules,
                          void *context) {
    struct probe *probe = context;
    if (pc != probe->pc) return -UNW_ENOINFO;
    uint32_t entries = *(const uint32_t *)(const void *)(probe->frame_index + INDEX_COUNT_OFFSET);
    unw_dyn_info_t table = {.start_ip = pc, .end_ip = pc + 1, .format = UNW_INFO_FORMAT_REMOTE_TABLE};
    table.u.rti.segbase = (uintptr_t)probe->frame_index;
    table.u.rti.table_data = table.u.rti.segbase + INDEX_TABLE_OFFSET;
    table.u.rti.table_len = entries;
    int result = library.search(space, pc, &table, info, needs_rules, context);
    probe->is_described = result >= 0;

    /* Any error but UNW_ENOINFO keeps libunwind from guessing. */
    return result >= 0 ? result : -UNW_EINVAL;
}

static void release_procedure(unw_addr_space_t space, unw_proc_info_t *info, void *context) {
    (void)space, (void)info, (void)context;
}

// NOLINTNEXTLINE(readability-non-const-parameter): the type is libunwind's
static int find_no_dynamic_list(unw_addr_space_t space, unw_word_t *address, void *context) {
    (void)space, (void)address, (void)context;
    return -UNW_ENOINFO;
}

/* Real addresses are those of the unwinding tables. */
static int read_word(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int writes, void *context) {
    (void)space, (void)context;
    *value = address >> BASE_SHIFT ? address + bit(LOADS_SHIFT) : *(const unw_word_t *)address;
    return writes ? -UNW_EINVAL : 0;
}

static int read_register(unw_addr_space_t space, unw_regnum_t number, unw_word_t *value, int writes, void *context) {
    (void)space;
    size_t base = NO_BASE;
    for (size_t index = SP_REGISTER; index < REGISTER_COUNT; index++) {
        if (numbers[index] == number) base = index;
    }
    *value = number == PC_NUMBER ? ((const struct probe *)context)->pc : (base + 1) << BASE_SHIFT | NO_OFFSET;
    return writes ? -UNW_EINVAL : 0;
}

#define FIND(handle, function, macro) ((function) = (__typeof__(function))(uintptr_t)dlsym(handle, NAME_OF(macro)))

static bool is_starting;
static int (*libc_mincore)(void *start, size_t size, unsigned char *pages);

static int hooked_mincore(void *start, size_t size, unsigned char *pages) {
    if (!is_starting) return libc_mincore(start, size, pages);
    errno = ENOSYS;
    return -1;
}

/* As it starts, libunwind opens its pipe, unless no descriptor is to be had. It also tries mincore, for which a filter
 * from before `exec` may kill. */
static void start_quietly(void) {
    os_hook_libc(&(struct hook)HOOK("mincore", hooked_mincore, libc_mincore), 1);
    struct rlimit limit = {0, 0};
    bool is_known = getrlimit(RLIMIT_NOFILE, &limit) == 0;
    if (is_known) setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, limit.rlim_max});
    unw_cursor_t cursor;
    is_starting = true;
    library.begin(&cursor, library.space, &(struct probe){0});
    is_starting = false;
    if (is_known) setrlimit(RLIMIT_NOFILE, &limit);
}

const char *rules_open(void) {
    void *handle = dlopen && dlsym ? dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL) : NULL;
    __typeof__(unw_create_addr_space) *create_space = NULL;
    if (!handle || !FIND(handle, library.begin, unw_init_remote) || !FIND(handle, library.step, unw_step) ||
        !FIND(handle, library.get_register, unw_get_reg) || !FIND(handle, create_space, unw_create_addr_space) ||
        !FIND(handle, library.search, UNW_OBJ(dwarf_search_unwind_table)))
        return LIBRARY " cannot be loaded";
    library.space = create_space(&(unw_accessors_t){.find_proc_info = find_procedure,
                                                    .put_unwind_info = release_procedure,
                                                    .get_dyn_info_list_addr = find_no_dynamic_list,
                                                    .access_mem = read_word,
                                                    .access_reg = read_register},
                                 0);
    if (!library.space) return "there is no memory for libunwind";
    start_quietly();
    return NULL;
}

static unsigned loads_in(uint64_t word) {
    return (word >> LOADS_SHIFT) & low_bits(BASE_SHIFT - LOADS_SHIFT);
}

/* `callers_sp` is 0 while that is the one asked about. */
static struct recipe recipe_from(uint64_t word, uint64_t callers_sp) {
    bool is_loaded = loads_in(word) > 0;
    uint64_t address = word - (is_loaded ? bit(LOADS_SHIFT) : 0);
    bool is_relative = is_loaded && address >> LOADS_SHIFT == callers_sp >> LOADS_SHIFT;
    uint64_t base = (word >> BASE_SHIFT) - 1;
    int64_t offset = (int64_t)(address - (is_relative ? callers_sp : (base + 1) << BASE_SHIFT | NO_OFFSET));
    if (base >= REGISTER_COUNT || offset != (int32_t)offset) return (struct recipe){.base = NO_BASE};

    return (struct recipe){(int32_t)offset, (uint8_t)(is_relative ? CALLERS_SP : base), is_loaded};
}

struct frame_rule rule_for(uintptr_t return_address, const uint8_t *frame_index) {
    static unw_cursor_t cursor; /* not on a stack that may be small */
    struct frame_rule rule = no_rule();
    struct probe probe = {return_address - 1, frame_index, false};
    unw_word_t callers_sp = 0;
    if (os_sandbox_holds_back(SYS_rt_sigprocmask, SIG_SETMASK)) return rule; /* libunwind's locks call it */
    if (!library.space || !frame_index ||
        __builtin_memcmp(frame_index, usual_index_header, sizeof usual_index_header) != 0 ||
        library.begin(&cursor, library.space, &probe) < 0 || library.step(&cursor) <= 0 || !probe.is_described ||
        library.get_register(&cursor, UNW_REG_SP, &callers_sp) < 0)
        return rule;
    for (size_t index = 0; index < REGISTER_COUNT; index++) {
        unw_word_t word = 0;
        if (library.get_register(&cursor, numbers[index], &word) == 0)
            rule.recipes[index] = recipe_from(word, index == SP_REGISTER ? 0 : callers_sp);
    }
    return rule;
}
#else
const char *rules_open(void) {
    return "pacmalloc was built without libunwind's headers";
}

struct frame_rule rule_for(uintptr_t return_address, const uint8_t *frame_index) {
    (void)return_address, (void)frame_index;
    return no_rule();
}
#endif
