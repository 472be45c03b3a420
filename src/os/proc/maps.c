#include "os/proc/maps.h"

#include "base/compiler.h"
#include "os/proc/reader.h"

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

bool os_read_areas(struct scratch *areas) {
    for (;;) {
        size_t capacity = areas->capacity;
        areas->length = 0;
        if (!proc_read_lines(-1, PROC_SELF "maps", add_area, areas)) return false;
        if (areas->capacity == capacity) return areas->length > 0;
    }
}
