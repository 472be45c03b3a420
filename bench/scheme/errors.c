#include "scheme/errors.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "scheme/printer.h"

static void begin_message(void) {
    fflush(stdout);
    fputs("scheme: ", stderr);
}

/* Other threads are still running, so the exit handlers must not. */
static _Noreturn void end_message(void) {
    fputc('\n', stderr);
    _exit(1);
}

static void add_culprit(struct vm *vm, value culprit) {
    fputc(' ', stderr);
    print(vm, stderr, culprit, PRINT_BRIEFLY);
}

void fail(const char *format, ...) {
    begin_message();
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments); // NOLINT(clang-analyzer-valist.Uninitialized)
    va_end(arguments);
    end_message();
}

void fail_over(struct vm *vm, value culprit, const char *format, ...) {
    begin_message();
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments); // NOLINT(clang-analyzer-valist.Uninitialized)
    va_end(arguments);
    add_culprit(vm, culprit);
    end_message();
}

void fail_with_irritants(struct vm *vm, value message, const value *irritants, size_t count) {
    begin_message();
    print(vm, stderr, message, has_type(message, TYPE_STRING) ? PRINT_FOR_PEOPLE : PRINT_BRIEFLY);
    for (size_t index = 0; index < count; index++)
        add_culprit(vm, irritants[index]);
    end_message();
}

void fail_for_type(struct vm *vm, const char *who, const char *wanted, value given) {
    fail_over(vm, given, "%s: expected a %s, got", who, wanted);
}

void fail_for_memory(void) {
    fail("out of memory");
}
