#include "os/thread_stack.h"

#include <signal.h>
#include <ucontext.h>

#include "base/compiler.h"

/* Bytes. glibc's record of a thread is shorter, and lies at the top of its stack. */
#define RECORD_MAX (4 * KIB)
#define RECORD_ALIGNMENT 64

/* The record holds the stack's start and size, side by side. */
struct range stack_of_thread(uintptr_t thread_pointer, struct range mapping) {
    struct range record = range_overlap(mapping, (struct range){thread_pointer, thread_pointer + RECORD_MAX});
    for (const uintptr_t *word = (const uintptr_t *)record.start; (uintptr_t)(word + 2) <= record.end; word++) {
        uintptr_t end = word[0] + word[1];
        if (word[0] != 0 && word[0] < thread_pointer && word[1] > RECORD_MAX && word[1] < end &&
            end > (uintptr_t)word && end <= record.end)
            return range_overlap(mapping, (struct range){word[0], end});
    }
    return (struct range){0, 0};
}

/* On x86-64 the record starts at the thread pointer, and its first and third words point to it. */
uintptr_t thread_pointer_of_stack(struct range mapping) {
    if (range_size(mapping) <= RECORD_MAX) return 0;
    for (uintptr_t address = mapping.end - RECORD_MAX; address < mapping.end; address += RECORD_ALIGNMENT) {
        const uintptr_t *words = (const uintptr_t *)address;
        if (words[0] != address || words[2] != address) continue;
        return stack_of_thread(address, mapping).start == mapping.start ? address : 0;
    }
    return 0;
}

#if defined(__GLIBC__) && defined(__x86_64__)
/* makecontext leaves one return address on top of every stack. It is kept inverted, so as not to be found in our
 * own frames. */
static uintptr_t inverted_context_mark(void) {
    static uintptr_t inverted;
    static SPARSE ucontext_t context;
    static uintptr_t stack[16];
    if (inverted) return inverted;
    context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&context, (void (*)(void))may_be_on_inner_stack, 0);
    inverted = ~*(uintptr_t *)context.uc_mcontext.gregs[REG_RSP];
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
        if (~word[0] == inverted_mark) return true;
        if ((uint32_t)word[1] << 1 <= 2 * SS_ONSTACK && describes_inner_stack(word[0], word[2], stack, live_stack))
            return true;
    }
    return false;
}
