/* Registers and stacks: what they keep alive, and what they must not. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#include "gc/errands.h"
#include "gc/witness.h"

static volatile uintptr_t to_hold;
static volatile int state; /* 0 at first, 1 while the thread spins, 2 to make it stop, and 3 in a handler */

#if defined(__x86_64__)
/* Puts the address in rax, moves it on with `move`, and spins. */
#define SPINNER(name, move, ...)                                                                         \
    static void *spin_in_##name(void *unused) {                                                          \
        __asm__ volatile("mov %1, %%rax; not %%rax; " move "; movl $1, %0; 1: pause; cmpl $1, %0; je 1b" \
                         : "+m"(state)                                                                   \
                         : "m"(to_hold)                                                                  \
                         : "rax", "memory", __VA_ARGS__);                                                \
        return unused;                                                                                   \
    }
#define CLEAR_RAX "; xor %%eax, %%eax"
#define IN_REGISTER(name) SPINNER(name, "mov %%rax, %%" #name CLEAR_RAX, #name)

SPINNER(rax, "nop", "cc")
IN_REGISTER(rbx)
IN_REGISTER(rcx)
IN_REGISTER(rsi)
IN_REGISTER(rbp)
IN_REGISTER(r11)
IN_REGISTER(r15)
SPINNER(mmx, "movq %%rax, %%mm3" CLEAR_RAX, "mm3")
SPINNER(xmm, "movq %%rax, %%xmm15; pslldq $8, %%xmm15" CLEAR_RAX, "xmm15")
SPINNER(ymm, "vmovq %%rax, %%xmm9; vperm2f128 $8, %%ymm9, %%ymm9, %%ymm9" CLEAR_RAX, "xmm9")
SPINNER(zmm, "vpbroadcastq %%rax, %%zmm31" CLEAR_RAX, "cc")
/* The address is rsi + rdi, and neither points into the heap. */
SPINNER(two_parts, "mov %%rsp, %%rdi; sub %%rdi, %%rax; mov %%rax, %%rsi" CLEAR_RAX, "rsi", "rdi")
SPINNER(red_zone, "mov %%rax, -128(%%rsp)" CLEAR_RAX, "cc")

#define SPINNERS                                                                                            \
    spin_in_rax, spin_in_rbx, spin_in_rcx, spin_in_rsi, spin_in_rbp, spin_in_r11, spin_in_r15, spin_in_mmx, \
        spin_in_xmm, spin_in_red_zone, spin_in_ymm, spin_in_zmm
#define UNSUPPORTED_SPINNERS (!__builtin_cpu_supports("avx512f") + !__builtin_cpu_supports("avx"))
#define SAVED_REGISTER "r14"
#else
/* Likewise, by way of x9. */
#define SPINNER(name, move, ...)                                                                                      \
    static void *spin_in_##name(void *unused) {                                                                       \
        __asm__ volatile("ldr x9, %1; mvn x9, x9; " move "; mov x9, 1; str w9, %0; 1: ldr w9, %0; cmp w9, 1; b.eq 1b" \
                         : "+Q"(state)                                                                                \
                         : "Q"(to_hold)                                                                               \
                         : "x9", "cc", "memory", __VA_ARGS__);                                                        \
        return unused;                                                                                                \
    }
#define IN_REGISTER(name) SPINNER(name, "mov " #name ", x9", #name)

IN_REGISTER(x0)
IN_REGISTER(x17)
IN_REGISTER(x18)
IN_REGISTER(x28)
IN_REGISTER(x30)
SPINNER(d8, "fmov d8, x9", "v8")
SPINNER(v31, "mov v31.d[1], x9", "v31")
SPINNER(two_parts, "mov x1, sp; sub x2, x9, x1", "x1", "x2")
/* In the last word of the vector, however long that is. */
SPINNER(sve, ".arch_extension sve; dup z20.d, 0; insr z20.d, x9; rev z20.d, z20.d", "v20")

#define SPINNERS spin_in_x0, spin_in_x17, spin_in_x18, spin_in_x28, spin_in_x30, spin_in_d8, spin_in_v31, spin_in_sve
#define UNSUPPORTED_SPINNERS (!(getauxval(AT_HWCAP) & HWCAP_SVE))
#define SAVED_REGISTER "x27"
#endif

static void *(*spinner)(void *);
static pthread_t spinning_thread;

static void hold_by_spinning(uintptr_t hidden, size_t size) {
    to_hold = hidden;
    state = size ? 0 : 2;
    assert_int_equal(size ? pthread_create(&spinning_thread, NULL, spinner, NULL) : pthread_join(spinning_thread, NULL),
                     0);
    while (state == 0)
        sched_yield();
}

TEST_IN_GC_MODES(any_register_of_another_thread_is_a_root) {
    void *(*const spinners[])(void *) = {SPINNERS};
    for (size_t index = 0; index < COUNT_OF(spinners) - UNSUPPORTED_SPINNERS; index++) {
        spinner = spinners[index];
        check_root(hold_by_spinning);
    }
}

TEST_IN_GC_MODES(the_sum_of_two_registers_is_a_root) {
    spinner = spin_in_two_parts;
    check_root(hold_by_spinning);
}

static void park_in_handler(int signal) {
    (void)signal;
    for (state = 3; state == 3;)
        continue;
}

static void hold_under_handler(uintptr_t hidden, size_t size) {
    hold_by_spinning(hidden, size);
    if (size) pthread_kill(spinning_thread, SIGUSR1);
    while (size && state != 3)
        sched_yield();
}

TEST_WITH_EACH_STOP(the_sum_of_two_registers_that_a_signal_has_saved_is_a_root) {
    signal(SIGUSR1, park_in_handler);
    spinner = spin_in_two_parts;
    check_root(hold_under_handler);
}

static jmp_buf *saved_context;

/* Fills the buffer with the address in the register that glibc mangles: the frame pointer on x86-64, and on arm64 the
 * stack pointer, as it would be on a coroutine's stack. */
static void hold_in_jmp_buf(uintptr_t hidden, size_t size) {
    (void)size;
    int (*save)(jmp_buf) = _setjmp;
#if defined(__x86_64__)
    jmp_buf *buffer = saved_context;
    __asm__ volatile("sub $128, %%rsp; push %%rbp; mov %%rsi, %%rbp; not %%rbp; call *%%rdx; pop %%rbp; add $128, %%rsp"
                     : "+D"(buffer), "+S"(hidden), "+d"(save)
                     :
                     : "rax", "rcx", "r8", "r9", "r10", "r11", "cc", "memory");
#else
    /* setjmp itself needs a real stack, so the word is changed afterwards. Mangling here is just an exclusive or. */
    uintptr_t stack_pointer = 0;
    save(*saved_context);
    __asm__ volatile("mov %0, sp" : "=r"(stack_pointer));
    (*saved_context)->__jmpbuf[13] ^= stack_pointer ^ ~hidden;
#endif
}

TEST_WITH(a_pointer_that_libc_has_mangled_in_a_jmp_buf_is_a_root, "gc=collect", "gc=collect,stop=signal") {
    static jmp_buf in_data;
    jmp_buf *buffers[] = {&in_data, collected_block(sizeof(jmp_buf))};
    for (size_t index = 0; index < COUNT_OF(buffers); index++) {
        saved_context = buffers[index];
        check_root(hold_in_jmp_buf);
    }
}

TEST_IN_GC_MODES(a_saved_register_of_the_collecting_thread_is_a_root) {
    struct witness witness = witness_make(48);
    pac_gc_enable();
    register uintptr_t held __asm__(SAVED_REGISTER) = ~witness.hidden;
    __asm__ volatile("" : "+r"(held));
    pac_gc_collect();
    __asm__ volatile("" : "+r"(held));
    held = 0;
    __asm__ volatile("" : "+r"(held));
    assert_true(witness_is_alive(witness));
    collect_cleanly();
    assert_false(witness_is_alive(witness));
}

#define COROUTINE_STACK_SIZE (128 * KIB)

#ifdef __GLIBC__ /* musl has no makecontext */
static ucontext_t outside;
static ucontext_t coroutine;
static uintptr_t message;

static void park_for_ever(void) {
    for (char *volatile held = NULL;; swapcontext(&coroutine, &outside)) {
        held = REVEALED(message);
        (void)held;
    }
}

static void start_coroutine(void *stack, void (*body)(void)) {
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = COROUTINE_STACK_SIZE};
    coroutine.uc_link = &outside;
    makecontext(&coroutine, body, 0);
}

static void hold_in_coroutine(uintptr_t hidden, size_t size) {
    (void)size;
    message = hidden;
    swapcontext(&outside, &coroutine);
}

TEST_IN_GC_MODES(a_parked_coroutine_is_a_root) {
    void *mapped = mmap(NULL, COROUTINE_STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    start_coroutine(mapped, park_for_ever);
    check_root(hold_in_coroutine);
    start_coroutine(collected_block(COROUTINE_STACK_SIZE), park_for_ever);
    check_root(hold_in_coroutine);
}

static void enter_coroutine(void) {
    swapcontext(&outside, &coroutine);
}
#endif

/* The pointer is in a frame below the array that `enter` runs on. */
static NOINLINE void hold_below(struct witness witness, void (*enter)(void)) {
    char *volatile held = REVEALED(witness.hidden);
    enter();
    assert_true(held && witness_is_alive(witness));
}

static void raise_signal(void) {
    raise(SIGUSR1);
}

static void collect_in_handler(int signal) {
    (void)signal;
    collect_cleanly();
}

static void run_on_inner_stacks(uintptr_t unused) {
    (void)unused;
    char stack[COROUTINE_STACK_SIZE] = {0};
#ifdef __GLIBC__
    start_coroutine(stack, collect_and_verify);
    hold_below(witness_make(48), enter_coroutine);
    memset(stack, 0, sizeof stack);
#endif
    sigaltstack(&(stack_t){stack, 0, sizeof stack}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = collect_in_handler, .sa_flags = SA_ONSTACK}, NULL);
    hold_below(witness_make(48), raise_signal);
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
}

TEST_IN_GC_MODES(frames_below_a_stack_that_is_a_local_array_are_roots) {
    run_on_inner_stacks(0);
    on_other_thread(run_on_inner_stacks, 0);
}

static _Thread_local char *volatile in_thread_local;

/* The copies lie too deep for wipe_stack. */
static NOINLINE void litter_stack(uintptr_t hidden) {
    char *volatile copies[20000];
    for (size_t index = 0; index < COUNT_OF(copies); index++)
        copies[index] = index < COUNT_OF(copies) - 1000 ? REVEALED(hidden) : NULL;
}

/* Storage above the thread's record, where arm64 has it, stays a root with the record. */
static void *litter_and_exit(void *hidden) {
    char *volatile on_top = REVEALED((uintptr_t)hidden);
    in_thread_local = __builtin_thread_pointer() > (void *)&in_thread_local ? on_top : NULL;
    litter_stack((uintptr_t)hidden);
    return on_top ? NULL : hidden;
}

TEST_IN_GC_MODES(dead_frames_and_cached_stacks_keep_nothing) {
    struct witness witnesses[] = {witness_make(48), witness_make(48), witness_make(48)};
    litter_stack(witnesses[0].hidden);
    on_other_thread(litter_stack, witnesses[1].hidden);
    pthread_t thread;
    pthread_create(&thread, NULL, litter_and_exit, (void *)witnesses[2].hidden);
    pthread_join(thread, NULL);
    collect_cleanly();
    for (size_t index = 0; index < COUNT_OF(witnesses); index++)
        assert_false(witness_is_alive(witnesses[index]));
}

static char *volatile *on_old_stack;

static void hold_on_old_stack(uintptr_t hidden, size_t size) {
    (void)size;
    *on_old_stack = REVEALED(hidden);
}

static void *do_nothing(void *unused) {
    return unused;
}

/* The program may count its own guard page as part of the stack, or not. */
TEST_WITH(a_stack_that_the_program_supplied_is_a_root_again_after_the_join, "", "gc=collect,stop=signal") {
    for (size_t included = 0; included <= 64 * KIB; included += 64 * KIB) {
        char *stack = (char *)mmap(NULL, 2 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + 64 * KIB;
        assert_int_equal(mprotect(stack, MIB, PROT_READ | PROT_WRITE), 0);
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stack - included, MIB + included);
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, &attributes, do_nothing, NULL), 0);
        pthread_join(thread, NULL);
        on_old_stack = (void *)stack;
        check_root(hold_on_old_stack);
    }
}

static void *return_revealed(void *hidden) {
    return REVEALED((uintptr_t)hidden);
}

TEST_IN_GC_MODES(the_result_of_a_thread_not_yet_joined_is_a_root) {
    struct witness witness = witness_make(48);
    size_t threads = thread_count();
    pthread_t thread;
    pthread_create(&thread, NULL, return_revealed, (void *)witness.hidden);
    while (thread_count() > threads)
        sched_yield();
    collect_cleanly();
    assert_true(witness_is_alive(witness));
}

static NOINLINE void recycle_a_holder(uintptr_t hidden, size_t size, void *volatile *kept) {
    for (size_t count = 0; count < 200; count++) {
        char **holder = collected_block(size);
        for (size_t word = 0; word < size / sizeof *holder; word += 1 + word / 64)
            holder[word] = REVEALED(hidden);
        free(holder);
    }
    for (size_t count = 0; count < 200; count++)
        kept[count] = count < 4 || size < MIB / 2 ? collected_block(size - count % 2 * size / 32) : NULL;
}

TEST_IN_GC_MODES(a_recycled_blocks_old_bytes_keep_nothing) {
    static void *volatile kept[200];
    for (size_t size = 48; size < 8 * MIB; size *= 5) {
        struct witness witness = witness_make(48);
        recycle_a_holder(witness.hidden, size, kept);
        collect_cleanly();
        assert_false(witness_is_alive(witness));
    }
}
