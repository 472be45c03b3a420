#include "os/unwind/raw_exits.h"

#if defined(__x86_64__)
#include <asm/prctl.h>
#include <string.h>
#include <sys/mman.h>

#include "base/compiler.h"
#include "os/memory.h"
#include "os/sandbox.h"
#include "os/syscall.h"

/* All of Go's runtime.exit, which is written in assembly: mov 8(%rsp), %edi; mov $SYS_exit_group, %eax; syscall; ret */
static const uint8_t go_exit[] = {0x8b, 0x7c, 0x24, 0x08, 0xb8, SYS_exit_group, 0, 0, 0, 0x0f, 0x05, 0xc3};

/* Bytes. Where its second instruction is, which is as long as a call, and what Go aligns a function to at least. */
#define LOAD_OFFSET 4
#define LOAD_SIZE 5
#define FUNCTION_ALIGNMENT 16

static const uint8_t jump_through_next_word[] = {0xff, 0x25, 0, 0, 0, 0};
#define CALL_OPCODE 0xe8

/* Words that the stub saves. The last is the program's stack pointer. */
#define SAVED_COUNT 16

static ending_watcher *watch;

/* The first thread to end the process takes the stack, and any other waits for it. */
static __attribute__((used)) char *raw_exit_stack_top;

/* Go without cgo points the thread register at something of its own, and then none of our code can run. A program
 * that has entered a sandbox through libc has cgo, and may have forbidden the calls that would tell. */
static bool is_libc_thread(void) {
    if (os_is_sandboxed()) return true;
    const uintptr_t *record = NULL;
    os_syscall(SYS_arch_prctl, ARCH_GET_FS, (long)&record, 0, 0, 0, 0);
    return os_is_readable(record) && os_is_readable(record + 2) && record[0] == (uintptr_t)record &&
           record[2] == (uintptr_t)record;
}

static __attribute__((used)) void on_raw_exit(const uintptr_t *saved) {
    if (!is_libc_thread()) return;
    watch(&(struct ending){.way = "exit_group",
                           .live_stack = saved[SAVED_COUNT - 1],
                           .registers = {range_of(saved, SAVED_COUNT * sizeof *saved)}});
}

/* It keeps every general register but rax, which the replaced instruction sets. */
HIDDEN void raw_exit_stub(void);
__asm__(".pushsection .text\n .globl raw_exit_stub\n .hidden raw_exit_stub\n raw_exit_stub:\n"
        "endbr64\n"
        "1: pause\n xor %eax, %eax\n xchg %rax, raw_exit_stack_top(%rip)\n test %rax, %rax\n jz 1b\n"
        "xchg %rax, %rsp\n"
        ".irp name, rax, rax, rbx, rcx, rdx, rsi, rdi, rbp, r8, r9, r10, r11, r12, r13, r14, r15\n"
        "push %\\name\n .endr\n"
        "mov %rsp, %rdi\n call on_raw_exit\n"
        ".irp name, r15, r14, r13, r12, r11, r10, r9, r8, rbp, rdi, rsi, rdx, rcx, rbx, rax, rax\n"
        "pop %\\name\n .endr\n"
        "xchg %rax, %rsp\n mov %rax, raw_exit_stack_top(%rip)\n"
        "mov $231, %eax\n ret\n"
        ".popsection");
_Static_assert(SYS_exit_group == 231, "the stub has the number");

static bool protect(struct range range, int protection) {
    uintptr_t start = round_down(range.start, os_page_size());
    return os_syscall(SYS_mprotect, (long)start, (long)(range.end - start), protection, 0, 0, 0) == 0;
}

/* A call reaches 2 GiB, so it goes by way of a jump in the page below the executable. 0 if that cannot be had. */
static uintptr_t make_relay(const struct loaded_object *executable) {
    uint8_t *page = (uint8_t *)round_down(executable->span.start, os_page_size()) - os_page_size();
    uintptr_t target = (uintptr_t)raw_exit_stub;
    if (!os_map_at(page, os_page_size())) return 0;
    memcpy(page, jump_through_next_word, sizeof jump_through_next_word);
    memcpy(page + sizeof jump_through_next_word, &target, sizeof target);
    return protect(range_of(page, os_page_size()), PROT_READ | PROT_EXEC) ? (uintptr_t)page : 0;
}

static void divert(uint8_t *instruction, const struct loaded_object *executable) {
    static uintptr_t relay;
    if (!relay) relay = make_relay(executable);
    struct range range = range_of(instruction, LOAD_SIZE);
    intptr_t distance = (intptr_t)(relay - range.end);
    if (!relay || distance < INT32_MIN || !protect(range, PROT_READ | PROT_WRITE | PROT_EXEC)) return;
    instruction[0] = CALL_OPCODE;
    memcpy(instruction + 1, &(int32_t){(int32_t)distance}, sizeof(int32_t));
    protect(range, PROT_READ | PROT_EXEC);
}

/* The search reads the file, a stack's worth at a time, so that the code need not become resident. */
void os_watch_raw_exits(const struct loaded_object *executable, ending_watcher *watcher, char *stack) {
    watch = watcher;
    raw_exit_stack_top = stack + RAW_EXIT_STACK_SIZE;
    int file = os_open_executable();
    size_t code_size = range_size(executable->code);
    for (size_t done = 0; file >= 0 && done < code_size; done += RAW_EXIT_STACK_SIZE - sizeof go_exit) {
        long count = os_syscall(SYS_pread64, file, (long)stack, (long)min_size(code_size - done, RAW_EXIT_STACK_SIZE),
                                (long)(executable->code_offset + done), 0, 0);
        const char *end = stack + (count > 0 ? count : 0);
        for (const char *next = stack; (next = memmem(next, bytes_between(next, end), go_exit, sizeof go_exit));
             next++) {
            uint8_t *loaded = (uint8_t *)executable->code.start + done + bytes_between(stack, next);
            if ((uintptr_t)loaded % FUNCTION_ALIGNMENT == 0 && memcmp(loaded, go_exit, sizeof go_exit) == 0)
                divert(loaded + LOAD_OFFSET, executable);
        }
    }
    if (file >= 0) os_syscall(SYS_close, file, 0, 0, 0, 0, 0);
}
#else
void os_watch_raw_exits(const struct loaded_object *executable, ending_watcher *watcher, char *stack) {
    (void)executable, (void)watcher, (void)stack;
}
#endif
