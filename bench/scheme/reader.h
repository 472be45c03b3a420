#pragma once

#include "scheme/values.h"

struct reader {
    const char *name; /* for messages */
    const char *text; /* ends in a zero */
    const char *next;
};

/* ABSENT at the end of the text. */
value read_datum(struct vm *vm, struct reader *reader);

/* FALSE if these bytes are no number. What follows them must be a delimiter. */
value parse_number(struct vm *vm, const char *text, size_t length);
