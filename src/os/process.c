#include "os/process.h"

#include <errno.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "base/bits.h"

#ifdef __GLIBC__
extern void *__libc_stack_end;
#endif

/* glibc sets these in its own constructor. */
bool os_is_before_libc(void) {
    return !environ && !*program_invocation_name;
}

/* Until libc has started, the array is found where the kernel put it: after the argument count, the arguments and a
 * null. */
static char **environment(void) {
#ifdef __GLIBC__
    if (os_is_before_libc()) {
        char **word = (char **)__libc_stack_end + 1;
        while (*word)
            word++;
        return word + 1;
    }
#endif
    return environ;
}

/* Not getenv, which another preloaded library may wrap with something that allocates. */
const char *os_trusted_variable(const char *name) {
    if (getauxval(AT_SECURE)) return NULL;
    for (char **entry = environment(); entry && *entry; entry++) {
        size_t length = 0;
        while (name[length] && name[length] == (*entry)[length])
            length++;
        if (!name[length] && (*entry)[length] == '=') return *entry + length + 1;
    }
    return NULL;
}

bool os_constructors_have_arguments(void) {
#ifdef __GLIBC__
    return true;
#else
    return false;
#endif
}

static uint64_t folded_product(uint64_t a, uint64_t b) {
    __extension__ unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* libc makes its stack canary and pointer guard from the same 128 bits. Folding them into 64 keeps a leaked result
 * from giving either away. */
uint64_t os_random(unsigned purpose) {
    uint64_t seed[2];
    __builtin_memcpy(seed, (const void *)getauxval(AT_RANDOM), sizeof seed);
    uint64_t first = folded_product(seed[0] + purpose + (uintptr_t)os_random, HASH_MULTIPLIER);
    uint64_t second = folded_product(seed[1] ^ first, HASH_MULTIPLIER);
    return folded_product(first ^ HASH_MULTIPLIER, second);
}

uintptr_t os_address_space_top(void) {
    return getauxval(AT_RANDOM); /* those bytes are on the first stack */
}

uintptr_t os_first_frame(void) {
#ifdef __GLIBC__
    return (uintptr_t)__libc_stack_end;
#else
    return 0;
#endif
}
