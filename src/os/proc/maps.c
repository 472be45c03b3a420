#include "os/proc/maps.h"

#include "base/compiler.h"
#include "os/proc/emulator.h"
#include "os/proc/reader.h"
#include "os/process.h"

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
        {"/", DISK_FILE},
    };
    for (size_t index = 0; index < COUNT_OF(names); index++) {
        if (parse_prefix(&name, names[index].prefix)) return names[index].backing;
    }
    return *name ? DEVICE : ANONYMOUS;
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
    area->is_shared = line[4] == 's';
    skip_fields(&line, 4);
    area->backing = backing_of(line);
    return true;
}

/* The kernel's label is on the emulator's own stack. One that moves the program's addresses makes the list useless. */
static bool adapt_to_emulator(struct scratch *areas) {
    struct area *stack = (struct area *)area_at(areas, os_address_space_top());
    if (!stack || stack->backing != ANONYMOUS) return false;
    stack->backing = MAIN_STACK;
    return true;
}

bool os_read_areas(struct scratch *areas) {
    for (;;) {
        size_t capacity = areas->capacity;
        areas->length = 0;
        if (!proc_read_lines(-1, PROC_SELF "maps", add_area, areas)) return false;
        if (areas->capacity == capacity) return areas->length > 0 && (!os_is_emulated() || adapt_to_emulator(areas));
    }
}

const struct area *area_at(const struct scratch *areas, uintptr_t address) {
    const struct area *first = SCRATCH_FIRST(struct area, areas);
    size_t count = SCRATCH_COUNT(struct area, areas);
    size_t index = ranges_ending_by(first, count, sizeof *first, address);
    return index < count && range_holds(first[index].range, address) ? &first[index] : NULL;
}

struct wiped_search {
    bool (*visit)(struct range range, void *context);
    void *context;
    struct range range;
};

/* A mapping's first line is as in maps, and the others begin with a capital. */
static bool visit_if_wiped(const char *line, void *context) {
    struct wiped_search *search = context;
    if (parse_prefix(&line, "VmFlags:"))
        return !skip_past(&line, " wf") || search->visit(search->range, search->context);
    uintptr_t start = parse_number(&line, 16);
    if (parse_prefix(&line, "-")) search->range = (struct range){start, parse_number(&line, 16)};
    return true;
}

bool os_visit_wiped_areas(bool (*visit)(struct range range, void *context), void *context) {
    return proc_read_lines(-1, PROC_SELF "smaps", visit_if_wiped, &(struct wiped_search){visit, context, {0, 0}});
}
