/* Reads the words and numbers of options the way people type them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* A stretch of the user's text. */
struct span {
    const char *start;
    const char *end;
};

#define WORD_SIZE 32

/* A key or value in plain form: lower case, "-" as "_", and without blanks or quotes. Ends in a NUL.
 * Text too long for it becomes a word that matches nothing. */
struct word {
    char letters[WORD_SIZE];
    struct span source; /* the text as it was typed */
};

/* Without the blanks and quotes at either end. */
struct span span_trimmed(struct span span);

/* The first stretch with no blank, quote, ":" or "=" in it. It is empty, and at the span's end, if there is none. */
struct span span_first_token(struct span span);

/* Where the span has `letter` first, or else its end. */
const char *span_find(struct span span, char letter);

struct word word_from(struct span span);
bool word_is(const struct word *word, const char *name);

/* Whether at most two slips of the finger lie between the two. */
bool word_resembles(const struct word *word, const char *name);

/* A library's short name, from its path or any part of that: "/usr/lib/libFoo-2.0.so.1" gives "foo_2.0". A long one is
 * cut short. */
struct word word_to_library(struct span path);

/* Whether a short name is `name`, perhaps with a version after it. */
bool word_names_library(const struct word *library, const char *name);

/* These leave `result` alone and return false if the word is not of their kind. */
bool word_to_switch(const struct word *word, bool *result);
bool word_to_size(const struct word *word, size_t *result);
bool word_to_percent(const struct word *word, size_t *result);
