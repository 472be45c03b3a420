/* Builds a message without allocating. What does not fit is dropped. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Start from {0}. `bytes` always ends in a NUL. */
struct text {
    size_t length;
    char bytes[504];
};

void text_add(struct text *text, const char *string);
void text_add_number(struct text *text, uint64_t number);
void text_add_hex(struct text *text, uint64_t number);
void text_add_address(struct text *text, const void *address);

/* As "512 B" or "1.5 MiB". */
void text_add_size(struct text *text, uint64_t bytes);

/* For a user's words: in quotes, shortened if long, and with anything but printable ASCII escaped. */
void text_add_quoted(struct text *text, const char *string, size_t length);
