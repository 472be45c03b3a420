#include "os/thread_stack.h"

#include <pthread.h>
#include <signal.h>
#include <ucontext.h>

#include "base/bits.h"
#include "base/compiler.h"

/* Bytes. glibc's record of a thread is shorter, and lies at or near the top of its stack. */
#define RECORD_MAX (4 * KIB)

/* arm64 may sign a return address in its top bits. */
#define SIGNATURE_BITS 16

#if defined(__x86_64__)
#define RECORD_DEPTH_MAX RECORD_MAX

/* Thread-local storage lies below it. */
static struct range record_at(uintptr_t thread_pointer) {
    return (struct range){thread_pointer, thread_pointer + RECORD_MAX};
}
#else
/* Bytes from the top. With more thread-local storage than that, an exited thread's stack is not recognised. */
#define RECORD_DEPTH_MAX (32 * KIB)

/* Thread-local storage lies above it. */
static struct range record_at(uintptr_t thread_pointer) {
    size_t size = (uintptr_t)__builtin_thread_pointer() - (uintptr_t)pthread_self();
    return (struct range){thread_pointer - size, thread_pointer};
}
#endif

/* Side by side in a thread's record. The guard is the lowest part, and only a stack that libc has made has one. */
struct __attribute__((may_alias)) stack_description {
    uintptr_t start;
    size_t size;
    size_t guard_size;
};

static const struct stack_description *description_in(uintptr_t thread_pointer, struct range mapping) {
    struct range record = range_overlap(mapping, record_at(thread_pointer));
    uintptr_t end_max = min_size(mapping.end, record.start + RECORD_DEPTH_MAX);
    for (const uintptr_t *word = (const uintptr_t *)record.start; (uintptr_t)(word + 3) <= record.end; word++) {
        uintptr_t end = word[0] + word[1];
        if (word[0] != 0 && word[0] < record.start && word[1] > RECORD_MAX && word[1] < end && end > (uintptr_t)word &&
            end <= end_max)
            return (const struct stack_description *)word;
    }
    return NULL;
}

struct range stack_of_thread(uintptr_t thread_pointer, struct range mapping) {
    const struct stack_description *stack = description_in(thread_pointer, mapping);
    return stack ? range_overlap(mapping, range_of((void *)stack->start, stack->size)) : (struct range){0, 0};
}

static uintptr_t first_self_pointer(struct range range) {
    for (uintptr_t address = range.start; address < range.end; address += sizeof address) {
        if (*(const uintptr_t *)address == address) return address;
    }
    return 0;
}

/* Every record has a word that points to itself: its first on x86-64, and on arm64 its empty list of robust mutexes.
 * The caller's own record shows where. */
uintptr_t record_of_stack(struct range mapping) {
    uintptr_t own_pointer = (uintptr_t)__builtin_thread_pointer();
    uintptr_t own_word = first_self_pointer(record_at(own_pointer));
    if (!own_word || range_size(mapping) <= RECORD_DEPTH_MAX) return 0;
    struct range top = {mapping.end - RECORD_DEPTH_MAX, mapping.end};
    for (uintptr_t word; (word = first_self_pointer(top)); top.start = word + sizeof word) {
        uintptr_t thread_pointer = word + own_pointer - own_word;
        const struct stack_description *stack = description_in(thread_pointer, mapping);
        if (stack && stack->guard_size > 0 && stack->start + stack->guard_size == mapping.start)
            return record_at(thread_pointer).start;
    }
    return 0;
}

#ifdef __GLIBC__
/* makecontext gives every coroutine one return address, which is on its stack from the start on x86-64, and from its
 * first call on arm64. It is kept inverted, so as not to be found in our own frames. */
static uintptr_t inverted_context_mark(void) {
    static uintptr_t inverted;
    static SPARSE ucontext_t context;
    static uintptr_t stack[16];
    if (inverted) return inverted;
    context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&context, (void (*)(void))may_be_on_inner_stack, 0);
#if defined(__x86_64__)
    inverted = ~*(uintptr_t *)context.uc_mcontext.gregs[REG_RSP];
#else
    inverted = ~context.uc_mcontext.regs[30];
#endif
    return inverted;
}
#else
static uintptr_t inverted_context_mark(void) {
    return 1;
}
#endif

static bool describes_inner_stack(uintptr_t start, uintptr_t size, struct range stack, uintptr_t live_stack) {
    return start > stack.start && start <= live_stack && size > live_stack - start && size <= stack.end - start &&
           size >= KIB;
}

/* Looks for that mark, and for a stack_t, which a signal frame holds, that covers the stack pointer. */
bool may_be_on_inner_stack(struct range stack, uintptr_t live_stack) {
    uintptr_t inverted_mark = inverted_context_mark();
    const uintptr_t *word = (const uintptr_t *)round_up(live_stack, sizeof *word);
    for (; (uintptr_t)(word + 3) <= stack.end; word++) {
        if ((~word[0] ^ inverted_mark) << SIGNATURE_BITS == 0) return true;
        if ((uint32_t)word[1] << 1 <= 2 * SS_ONSTACK && describes_inner_stack(word[0], word[2], stack, live_stack))
            return true;
    }
    return false;
}

/* A word that the kernel writes into every signal frame, and where the general registers lie before it. */
#if defined(__x86_64__)
#define FRAME_MARK UINT64_C(0x002b000000000033) /* the selectors of the stack and code segments */
#define MARK_OFFSET (REG_CSGSFS * sizeof(greg_t))
#define REGISTERS_SIZE (REG_RIP * sizeof(greg_t))
#else
#define FRAME_MARK (sizeof(struct fpsimd_context) << 32 | FPSIMD_MAGIC) /* the header of the first extension */
#define MARK_OFFSET (offsetof(mcontext_t, __reserved) - offsetof(mcontext_t, regs))
#define REGISTERS_SIZE (offsetof(mcontext_t, pc) - offsetof(mcontext_t, regs))
#endif

struct range take_signal_registers(struct range *stack) {
    uintptr_t start = round_up(stack->start, sizeof start);
    while (start + MARK_OFFSET + sizeof start <= stack->end && *(const any_word *)(start + MARK_OFFSET) != FRAME_MARK)
        start += sizeof start;
    bool is_found = start + MARK_OFFSET + sizeof start <= stack->end;
    stack->start = is_found ? start + MARK_OFFSET : stack->end;
    return range_of((void *)start, is_found ? REGISTERS_SIZE : 0);
}
