#include "os/protections.h"

#include <setjmp.h>
#include <sys/auxv.h>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#if !defined(__GLIBC__)
struct pointer_guard os_pointer_guard(void) {
    return (struct pointer_guard){false, 0, 0};
}
#elif defined(__x86_64__)
/* Compiled code reads the secret from this place in the thread's record, so the place is part of the ABI. */
struct pointer_guard os_pointer_guard(void) {
    uintptr_t secret = 0;
    __asm__("mov %%fs:0x30, %0" : "=r"(secret));
    return (struct pointer_guard){true, 17, secret};
}
#else
/* The word of a jmp_buf that holds the stack pointer. */
#define SAVED_SP 13

/* The secret is private to the loader, but one known pointer gives it away. */
struct pointer_guard os_pointer_guard(void) {
    jmp_buf saved;
    uintptr_t stack_pointer = 0;
    (void)_setjmp(saved);
    __asm__ volatile("mov %0, sp" : "=r"(stack_pointer));
    return (struct pointer_guard){true, 0, saved->__jmpbuf[SAVED_SP] ^ stack_pointer};
}
#endif

#if defined(__x86_64__)
#define EVERY_RIGHT 0

/* The answer is kept, as a hypervisor traps cpuid. */
static bool has_keys(void) {
    static enum { UNKNOWN, YES, NO } answer;
    unsigned features = 0;
    unsigned unused = 0;
    if (answer == UNKNOWN)
        answer = __get_cpuid_count(7, 0, &unused, &unused, &features, &unused) && features & bit_OSPKE ? YES : NO;
    return answer == YES;
}

static uint64_t swap_rights(uint64_t rights) {
    uint32_t old = 0;
    __asm__ volatile("rdpkru" : "=a"(old) : "c"(0) : "rdx");
    __asm__ volatile("wrpkru" : : "a"((uint32_t)rights), "c"(0), "d"(0) : "memory");
    return old;
}
#else
/* Read, write and execute, for each key of the permission overlay. */
#define EVERY_RIGHT UINT64_C(0x7777777777777777)

/* HWCAP2_POE, which headers before Linux 6.12 lack. */
#define HAS_PERMISSION_OVERLAY (UINT64_C(1) << 63)

static bool has_keys(void) {
    return getauxval(AT_HWCAP2) & HAS_PERMISSION_OVERLAY;
}

/* The register is POR_EL0, by the name that every assembler knows. */
static uint64_t swap_rights(uint64_t rights) {
    uint64_t old = 0;
    __asm__ volatile("mrs %0, S3_3_C10_C2_4; msr S3_3_C10_C2_4, %1; isb" : "=&r"(old) : "r"(rights) : "memory");
    return old;
}
#endif

uint64_t os_open_protection_keys(void) {
    return has_keys() ? swap_rights(EVERY_RIGHT) : EVERY_RIGHT;
}

void os_restore_protection_keys(uint64_t rights) {
    if (has_keys()) swap_rights(rights);
}
