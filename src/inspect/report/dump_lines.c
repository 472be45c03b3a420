#include "inspect/report/dump_lines.h"

#include <string.h>

#include "base/bits.h"
#include "heap/base/metadata.h"
#include "inspect/record/stack_totals.h"
#include "os/channel.h"
#include "os/scratch.h"
#include "typed/types.h"

#define BUFFER_SIZE (64 * KIB)

static char *buffer;
static size_t length;
static int open_channel;
static bool is_whole;

bool dump_lines_start(void) {
    buffer = metadata_allocate_sparse(BUFFER_SIZE);
    return buffer;
}

void dump_lines_open(int channel) {
    open_channel = channel;
    length = 0;
    is_whole = true;
}

static void flush(void) {
    is_whole = is_whole && os_channel_write(open_channel, buffer, length);
    length = 0;
}

static void put(char letter) {
    if (length == BUFFER_SIZE) flush();
    buffer[length++] = letter;
}

/* After a blank. */
static void put_number(uint64_t number) {
    const size_t digits_max = 20;
    if (length + 1 + digits_max > BUFFER_SIZE) flush();
    size_t count = 1;
    for (uint64_t scale = 10; count < digits_max && number >= scale; scale *= 10)
        count++;
    char *start = buffer + length;
    length += 1 + count;
    *start = ' ';
    for (; count > 0; count--, number /= 10)
        start[count] = (char)('0' + number % 10);
}

static void put_text(const char *text) {
    for (; *text; text++) {
        if (*text == '\\' || *text == '\n' || *text == '\r') put('\\');
        put((char)(*text == '\n' ? 'n' : *text == '\r' ? 'r' : *text));
    }
}

void dump_lines_add(const char *keyword, const uint64_t *numbers, size_t count, const char *text) {
    put_text(keyword);
    for (size_t index = 0; index < count; index++)
        put_number(numbers[index]);
    if (text) {
        put(' ');
        put_text(text);
    }
    put('\n');
}

bool dump_lines_finish(void) {
    flush();
    return is_whole;
}

static struct scratch stack_numbers;   /* by the recorder's number: the dump's, or 0 */
static struct scratch written_modules; /* a flag for each; a root may yet add one */
static uint32_t stack_count;

bool dump_lines_begin_stacks(void) {
    stack_count = 0;
    written_modules.length = 0;
    size_t size = stack_totals_stack_count() * sizeof(uint32_t);
    if (!scratch_reserve(&stack_numbers, size)) return false;
    memset(stack_numbers.bytes, 0, size);
    return true;
}

uint64_t dump_lines_module(const struct module *module) {
    while (written_modules.length <= module->number) {
        char *flag = scratch_append(&written_modules, 1);
        if (!flag) return 0;
        *flag = false;
    }
    if (module->number == 0 || written_modules.bytes[module->number]) return module->number;
    written_modules.bytes[module->number] = true;
    DUMP_LINE("module", module->path, module->number, module->bias, module->code.start, module->code.end,
              module->code_offset);
    char digits[2 * BUILD_ID_MAX + 1] = {0};
    for (size_t index = 0; index < 2 * module->build_id_size; index++)
        digits[index] = "0123456789abcdef"[module->build_id[index / 2] >> (index % 2 ? 0 : 4) & 0xf];
    if (digits[0]) DUMP_LINE("build-id", digits, module->number);
    return module->number;
}

static void write_stack(const struct stack *stack, uint32_t number, uint32_t caller) {
    if (stack->is_type) {
        DUMP_LINE("type", ((const struct pac_type *)stack->key)->name, number, caller);
        return;
    }
    const struct call_site *site = stack->key;
    uint64_t module = dump_lines_module(site->module);
    DUMP_LINE("stack", NULL, number, caller, module, site->pc - site->module->bias);
}

/* A caller's line comes before its callee's. */
uint64_t dump_lines_stack_of(uint32_t account) {
    static SPARSE uint32_t unwritten[STACK_DEPTH_MAX + 1];
    uint32_t *numbers = SCRATCH_FIRST(uint32_t, &stack_numbers);
    uint32_t innermost = stack_totals_account(account)->stack;
    size_t count = 0;
    for (uint32_t stack = innermost; stack && !numbers[stack] && count < COUNT_OF(unwritten);
         stack = stack_totals_stack(stack)->caller)
        unwritten[count++] = stack;
    while (count-- > 0) {
        const struct stack *stack = stack_totals_stack(unwritten[count]);

        numbers[unwritten[count]] = ++stack_count;
        write_stack(stack, stack_count, numbers[stack->caller]);
    }
    return numbers[innermost];
}
