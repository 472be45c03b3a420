#include "heap/base/integrity.h"

#include <stdlib.h>

#include "base/bits.h"
#include "os/output.h"
#include "os/process.h"

uintptr_t heap_secret;

/* Top bits 10 also set it apart from small negative numbers and from text. */
void secret_choose(void) {
    heap_secret = (os_random(0) | bit(63) | bit(0)) & ~bit(62);
}

void report_misuse(enum misuse fault, const void *address) {
    static const struct {
        const char *name;
        const char *cause;
    } faults[] = {
        [DOUBLE_FREE] = {"double free of ", "the block is already free"},
        [USE_OF_FREED] = {"use of freed block ", "it was passed to realloc or malloc_usable_size after free"},
        [INVALID_POINTER] = {"invalid pointer ", "not from malloc, or a double free"},
        [INTERIOR_POINTER] = {"invalid pointer ", "misaligned, or inside a block"},
        [BROKEN_TAG] = {"corrupt boundary tag at ", "an overflow, a write after free, or an invalid pointer"},
        [BROKEN_LINK] = {"corrupt free-list link at ", "a write after free, or an overflow of the block before"},
        [OVERFLOW] = {"overflow of block ", "written past its end"},
        [WRITE_AFTER_FREE] = {"write after free at ", "a freed block has changed"},
        [RELEASE_OF_DEAD] = {"release of dead block ",
                             "one release too many, its scope has closed, or it is no typed block"},
        [USE_OF_DEAD] = {"use of dead block ", "it has been released, its scope has closed, or it is no typed block"},
        [CLOSED_SCOPE] = {"close of scope ", "it is closed already, or is another thread's"},
        [NO_SCOPE] = {"scratch for the caller at ", "this thread has no open scope"},
        [ROOTS_OUT_OF_TURN] = {"roots added at ",
                               "pac_managed_add_roots is only for the callback of pac_managed_set_roots"},
        [HEAP_OUT_OF_TURN] = {"use of managed thread ",
                              "it is another thread's, or is inside pac_managed_call_blocking or a roots callback"},
        [HEAP_IN_USE] = {"destruction of managed heap ", "another thread is still attached"},
        [UNKNOWN_STACK] = {"managed collection on the unknown stack at ",
                           "report a coroutine's stack as ambiguous roots"},
    };
    struct text message = {0};
    text_add(&message, faults[fault].name);
    text_add_address(&message, address);
    text_add(&message, " (");
    text_add(&message, faults[fault].cause);
    text_add(&message, ")");
    os_print_line(&message);
    abort();
}
