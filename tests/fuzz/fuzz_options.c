/* Any bytes as PACMALLOC_CONF: no stray access, and every complaint is one printable line. */
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
#include "base/options.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_complaint(struct text *message) {
    if (strlen(message->bytes) != message->length || message->bytes[message->length - 1] != ')') abort();
    for (const char *letter = message->bytes; *letter; letter++) {
        if (*letter < ' ' || *letter > '~') abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    char *string = calloc(size + 1, 1);
    memcpy(string, data, size);
    struct options options = {0};
    options_parse(&options, string, check_complaint);
    if (options.limit != 0 && options.limit < MIB) abort();
    free(string);
    return 0;
}
