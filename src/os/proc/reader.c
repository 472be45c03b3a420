#include "os/proc/reader.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "os/helper.h"
#include "os/scheduler.h"
#include "os/syscall.h"

#define DESCRIPTORS_LENT 16

/* Not on the stack, which may be a coroutine's few KiB. They hold text, never an address that a scan could see. */
static SPARSE char file_buffer[16 * KIB];
static SPARSE char line[4 * KIB];
static SPARSE uint64_t folder_buffer[KIB];

static size_t records_read;

int proc_open(int folder, const char *path) {
    return (int)os_syscall(SYS_openat, folder, (long)path, O_RDONLY | O_CLOEXEC, 0, 0, 0);
}

void proc_close(int descriptor) {
    if (descriptor >= 0) os_syscall(SYS_close, descriptor, 0, 0, 0, 0, 0);
}

static struct rlimit descriptor_limits(void) {
    struct rlimit limits = {0};
    os_syscall(SYS_prlimit64, 0, RLIMIT_NOFILE, 0, (long)&limits, 0, 0);
    return limits;
}

void proc_limit_descriptors(uint64_t count) {
    uint64_t most = descriptor_limits().rlim_max;
    if (most) os_syscall(SYS_prlimit64, 0, RLIMIT_NOFILE, (long)&(struct rlimit){min_size(count, most), most}, 0, 0, 0);
}

uint64_t proc_lend_descriptors(void) {
    int probe = proc_open(AT_FDCWD, PROC_SELF);
    proc_close(probe);
    uint64_t before = probe == -EMFILE ? descriptor_limits().rlim_cur : 0;
    if (before) proc_limit_descriptors(before + DESCRIPTORS_LENT);
    return before;
}

static bool visit_lines(int file, bool (*visit)(const char *line, void *context), void *context) {
    size_t length = 0;
    for (;;) {
        long count = os_syscall(SYS_read, file, (long)file_buffer, sizeof file_buffer, 0, 0, 0);
        if (count <= 0) return count == 0;
        for (const char *letter = file_buffer; letter < file_buffer + count; letter++) {
            if (*letter != '\n') {
                if (length + 1 < sizeof line) line[length++] = *letter;
                continue;
            }
            line[length] = '\0';
            length = 0;
            records_read++;
            if (!visit(line, context)) return false;
        }
    }
}

struct reading {
    const char *path;
    bool (*visit)(const char *line, void *context);
    void *context;
    bool is_whole;
};

static void read_with_own_descriptors(void *context) {
    struct reading *reading = context;
    helper_leave_descriptors();
    int file = proc_open(-1, reading->path);
    reading->is_whole = file >= 0 && visit_lines(file, reading->visit, reading->context);
    proc_close(file);
}

/* The limit is for each table of descriptors, and a helper can have an empty one. Its stack is static, as the file may
 * be the list of mappings. */
static COLD bool read_in_helper(struct reading reading) {
    static SPARSE CACHE_ALIGNED char stack[HELPER_STACK_SIZE];
    struct helper helper;
    uint64_t signal_mask = os_swap_signal_mask(~UINT64_C(0));
    if (helper_start(&helper, HELPER_THREAD, stack, read_with_own_descriptors, &reading)) helper_join(&helper);
    os_swap_signal_mask(signal_mask);
    return reading.is_whole;
}

bool proc_read_lines(int folder, const char *path, bool (*visit)(const char *line, void *context), void *context) {
    int file = proc_open(folder, path);
    if (file == -EMFILE && folder < 0) return read_in_helper((struct reading){path, visit, context, false});
    bool is_whole = file >= 0 && visit_lines(file, visit, context);
    proc_close(file);
    return is_whole;
}

bool proc_list(int folder, bool (*visit)(const char *name, void *context), void *context) {
    os_syscall(SYS_lseek, folder, 0, SEEK_SET, 0, 0, 0);
    for (;;) {
        long count = os_syscall(SYS_getdents64, folder, (long)folder_buffer, sizeof folder_buffer, 0, 0, 0);
        if (count <= 0) return count == 0;
        for (long offset = 0; offset < count;) {
            const struct dirent *entry = (const void *)((char *)folder_buffer + offset);
            offset += entry->d_reclen;
            records_read++;
            if (entry->d_name[0] != '.' && !visit(entry->d_name, context)) return false;
        }
    }
}

size_t proc_records_read(void) {
    return records_read;
}

void proc_add_records(size_t count) {
    records_read += count;
}

void proc_rewind_records(size_t count) {
    records_read = count;
}

struct field {
    const char *name;
    unsigned base;
    uint64_t value;
};

static bool look_for_field(const char *text, void *context) {
    struct field *field = context;
    if (!parse_prefix(&text, field->name)) return true;
    field->value = parse_number(&text, field->base);
    return false;
}

uint64_t proc_read_field(int folder, const char *path, const char *name, unsigned base) {
    struct field field = {name, base, 0};
    proc_read_lines(folder, path, look_for_field, &field);
    return field.value;
}

size_t proc_descriptor_slots(void) {
    return proc_read_field(-1, PROC_SELF "status", "FDSize:", 10);
}

static void skip_blanks(const char **text) {
    while (**text == ' ' || **text == '\t')
        ++*text;
}

uint64_t parse_number(const char **text, unsigned base) {
    skip_blanks(text);
    for (uint64_t number = 0;; ++*text) {
        char letter = **text;
        unsigned digit = letter >= 'a' ? letter - 'a' + 10U : letter <= '9' ? (unsigned)(letter - '0') : base;
        if (digit >= base) return number;
        number = number * base + digit;
    }
}

bool parse_prefix(const char **text, const char *prefix) {
    size_t length = 0;
    for (; prefix[length]; length++) {
        if ((*text)[length] != prefix[length]) return false;
    }
    *text += length;
    return true;
}

void skip_fields(const char **text, size_t count) {
    for (skip_blanks(text); count > 0; count--) {
        while (**text && **text != ' ')
            ++*text;
        skip_blanks(text);
    }
}

bool skip_past(const char **text, const char *needle) {
    for (const char *rest = *text; *rest; rest++) {
        if (!parse_prefix(&rest, needle)) continue;
        *text = rest;
        return true;
    }
    return false;
}
