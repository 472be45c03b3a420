#include "os/proc/maps.h"

#include "base/compiler.h"
#include "os/proc/emulator.h"
#include "os/proc/reader.h"
#include "os/process.h"
#include "os/syscall.h"

static enum backing backing_of(const char *name) {
    static const struct {
        char prefix[16];
        enum backing backing;
    } names[] = {
        {"[stack]", MAIN_STACK},
        {"[v", DEVICE},
        {"[anon_shmem:", MEMORY_FILE},
        {"[", ANONYMOUS},
        {"/dev/zero", MEMORY_FILE},
        {"/dev/shm/", MEMORY_FILE},
        {"/dev/hugepages/", MEMORY_FILE},
        {"/dev/", DEVICE},
        {"/sys/", DEVICE},
        {"/memfd:", MEMORY_FILE},
        {"/SYSV", MEMORY_FILE},
        {"/anon_hugepage", MEMORY_FILE},
        {"/", DISK_FILE},
    };
    for (size_t index = 0; index < COUNT_OF(names); index++) {
        if (parse_prefix(&name, names[index].prefix)) return names[index].backing;
    }
    return *name ? DEVICE : ANONYMOUS;
}

static uint64_t parse_device(const char **text, unsigned base) {
    uint64_t major = parse_number(text, base);
    return parse_prefix(text, ":") ? major << 32 | parse_number(text, base) : 0;
}

/* start-end rwxp offset device inode name */
static bool add_area(const char *line, void *areas) {
    struct area *area = scratch_append(areas, sizeof *area);
    if (!area) return false;
    area->range.start = parse_number(&line, 16);
    if (!parse_prefix(&line, "-")) return false;
    area->range.end = parse_number(&line, 16);
    area->is_readable = line[1] == 'r';
    area->is_writable = line[2] == 'w';
    area->is_loaded = line[3] == 'x';
    area->is_shared = line[4] == 's';
    skip_fields(&line, 2);
    area->device = parse_device(&line, 16);
    area->inode = parse_number(&line, 10);
    skip_fields(&line, 0);
    area->backing = backing_of(line);
    return true;
}

/* The parts of a loaded file lie together, with at most anonymous memory between them. */
static void spread_loaded(struct area *area, size_t count, ptrdiff_t step) {
    for (const struct area *last = NULL; count-- > 0; area += step) {
        if (area->inode == 0) continue;
        area->is_loaded |= last && last->inode == area->inode && last->is_loaded;
        last = area;
    }
}

/* A file system that is on no disk has a major number of 0. */
static bool may_be_memory_file(const struct area *area) {
    return area->is_shared && area->backing == DISK_FILE && area->device >> 32 == 0;
}

/* id parent device root place options... - type */
static bool note_if_in_memory(const char *line, void *areas) {
    skip_fields(&line, 2);
    uint64_t device = parse_device(&line, 10);
    if (!skip_past(&line, " - ") || !(parse_prefix(&line, "tmpfs ") || parse_prefix(&line, "hugetlbfs "))) return true;
    FOR_EACH (struct area, area, (struct scratch *)areas) {
        if (may_be_memory_file(area) && area->device == device) area->backing = MEMORY_FILE;
    }
    return true;
}

/* Shared memory may be a file of any name, on a tmpfs. */
static void find_memory_files(struct scratch *areas) {
    FOR_EACH (const struct area, area, areas) {
        if (!may_be_memory_file(area)) continue;
        proc_read_lines(-1, PROC_SELF "mountinfo", note_if_in_memory, areas);
        return;
    }
}

/* The kernel's label is on the emulator's own stack. One that moves the program's addresses makes the list useless. */
static bool adapt_to_emulator(struct scratch *areas) {
    struct area *stack = (struct area *)area_at(areas, os_address_space_top());
    if (!stack || stack->backing != ANONYMOUS) return false;
    stack->backing = MAIN_STACK;
    return true;
}

bool os_read_areas(struct scratch *areas) {
    size_t records = proc_records_read();
    for (size_t capacity = SIZE_MAX; areas->capacity != capacity;) {
        proc_rewind_records(records);
        capacity = areas->capacity;
        areas->length = 0;
        if (!proc_read_lines(-1, PROC_SELF "maps", add_area, areas) || areas->length == 0) return false;
    }
    size_t count = SCRATCH_COUNT(struct area, areas);
    spread_loaded(SCRATCH_FIRST(struct area, areas), count, 1);
    spread_loaded(SCRATCH_FIRST(struct area, areas) + count - 1, count, -1);
    find_memory_files(areas);
    return !os_is_emulated() || adapt_to_emulator(areas);
}

const struct area *area_at(const struct scratch *areas, uintptr_t address) {
    const struct area *first = SCRATCH_FIRST(struct area, areas);
    size_t count = SCRATCH_COUNT(struct area, areas);
    size_t index = ranges_ending_by(first, count, sizeof *first, address);
    return index < count && range_holds(first[index].range, address) ? &first[index] : NULL;
}

struct trait_search {
    enum area_trait trait;
    bool (*visit)(struct range range, void *context);
    void *context;
    struct range range;
    bool is_shared;
};

static bool has_flag(const char *line, const char *flag) {
    return parse_prefix(&line, "VmFlags:") && skip_past(&line, flag);
}

static bool shows_trait(const char *line, const struct trait_search *search) {
    if (search->trait == WIPED_BY_FORK) return has_flag(line, " wf");
    if (search->trait == FILLED_ON_DEMAND)
        return has_flag(line, " um") || has_flag(line, " ui") || has_flag(line, " uw");
    return search->is_shared && parse_prefix(&line, "Swap:") && parse_number(&line, 10) > 0;
}

/* A mapping's first line is as in maps, and the others begin with a capital. */
static bool visit_if_with_trait(const char *line, void *context) {
    struct trait_search *search = context;
    if (shows_trait(line, search)) return search->visit(search->range, search->context);
    uintptr_t start = parse_number(&line, 16);
    if (!parse_prefix(&line, "-")) return true;
    search->range = (struct range){start, parse_number(&line, 16)};
    search->is_shared = line[4] == 's';
    return true;
}

bool os_visit_areas_with(enum area_trait trait, bool (*visit)(struct range range, void *context), void *context) {
    struct trait_search search = {.trait = trait, .visit = visit, .context = context};
    return proc_read_lines(-1, PROC_SELF "smaps", visit_if_with_trait, &search);
}

static bool is_no_userfaultfd(const char *name, void *folder) {
    char target[32] = {0};
    const char *text = target;
    os_syscall(SYS_readlinkat, *(int *)folder, (long)name, (long)target, sizeof target - 1, 0, 0);
    return !parse_prefix(&text, "anon_inode:[userfaultfd]");
}

/* Descriptors that take as long to look at as one mapping takes in the slow list. A small table is walked
 * anyway: it is mostly empty, and the slow list grows with the heap too. */
#define DESCRIPTORS_PER_AREA 16
#define SMALL_TABLE_MAX 2048

/* Without a descriptor for it, no thread of this process can be serving faults. */
bool os_visit_filled_on_demand(const struct scratch *areas, bool (*visit)(struct range range, void *context),
                               void *context) {
    bool are_few =
        proc_descriptor_slots() <= max_size(SMALL_TABLE_MAX, DESCRIPTORS_PER_AREA * SCRATCH_COUNT(struct area, areas));
    int folder = are_few ? proc_open(-1, PROC_SELF "fd") : -1;
    bool has_none = folder >= 0 && proc_list(folder, is_no_userfaultfd, &folder);
    proc_close(folder);
    return has_none || os_visit_areas_with(FILLED_ON_DEMAND, visit, context);
}
