/* Calls the vDSO directly. libc's clock_gettime may be a preloaded wrapper that allocates, as libfaketime's does, and
 * a sandbox may forbid the system call. */
#include "os/clock.h"

#include <elf.h>
#include <errno.h>
#include <sys/auxv.h>
#include <time.h>

#include "os/atomic.h"
#include "os/syscall.h"

#if defined(__x86_64__)
#define VDSO_CLOCK "__vdso_clock_gettime"
#else
#define VDSO_CLOCK "__kernel_clock_gettime"
#endif

typedef int clock_reader(clockid_t clock, struct timespec *time);

static int read_by_syscall(clockid_t clock, struct timespec *time) {
    return (int)os_syscall(SYS_clock_gettime, clock, (long)time, 0, 0, 0, 0);
}

static bool is_vdso_clock(const char *name) {
    for (size_t index = 0; index < sizeof VDSO_CLOCK; index++) {
        if (name[index] != VDSO_CLOCK[index]) return false;
    }
    return true;
}

/* The kernel maps the vDSO whole, section headers included. */
static clock_reader *find_reader(void) {
    const char *image = (const char *)getauxval(AT_SYSINFO_EHDR);
    if (!image) return read_by_syscall;
    const Elf64_Ehdr *header = (const void *)image;
    const Elf64_Shdr *sections = (const void *)(image + header->e_shoff);
    for (const Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        if (table->sh_type != SHT_DYNSYM) continue;
        const Elf64_Sym *symbols = (const void *)(image + table->sh_offset);
        const char *names = image + sections[table->sh_link].sh_offset;
        for (const Elf64_Sym *symbol = symbols; symbol < symbols + table->sh_size / sizeof *symbol; symbol++) {
            if (!is_vdso_clock(names + symbol->st_name)) continue;
            const Elf64_Shdr *code = &sections[symbol->st_shndx];
            return (clock_reader *)((uintptr_t)image + code->sh_offset + symbol->st_value - code->sh_addr);
        }
    }
    return read_by_syscall;
}

static uint64_t read_clock(clockid_t clock) {
    static clock_reader *_Atomic known_reader;
    clock_reader *reader = LOAD(&known_reader);
    if (!reader) {
        int saved_errno = errno; /* getauxval sets it where there is no vDSO */
        reader = find_reader();
        errno = saved_errno;
        STORE(&known_reader, reader);
    }
    struct timespec now = {0, 0};
    reader(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

uint64_t os_milliseconds(void) {
    return read_clock(CLOCK_MONOTONIC_COARSE) / MILLISECOND;
}

uint64_t os_nanoseconds(void) {
    return read_clock(CLOCK_MONOTONIC);
}

/* The kernel numbers these clocks from the inverted id, with 2 in the low bits for the scheduler's exact count. */
uint64_t os_processor_time(int process) {
    struct timespec time = {0, 0};
    read_by_syscall((clockid_t)(~(unsigned)process << 3 | 2), &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

bool patience_tick(struct patience *patience) {
    uint64_t now = os_nanoseconds();
    if (now < patience->next_tick) return false;
    patience->next_tick = now + PATIENCE_TICK;
    patience->ticks++;
    return true;
}

bool patience_has_run_out(struct patience *patience) {
    patience_tick(patience);
    return patience->ticks > PATIENCE_TICKS;
}
