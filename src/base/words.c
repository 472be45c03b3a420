#include "base/words.h"

#include "base/bits.h"
#include "base/compiler.h"

/* Padding that comes with text from editors and web pages: a byte-order mark, a no-break space, a narrow one, and
 * typographic quotes. All in UTF-8. */
static const char wide_padding[][4] = {"\xef\xbb\xbf", "\xc2\xa0",     "\xe2\x80\xaf", "\xe2\x80\x98",
                                       "\xe2\x80\x99", "\xe2\x80\x9c", "\xe2\x80\x9d"};

/* The length of `prefix` if the span starts with it, or else 0. */
static size_t matched_prefix(struct span span, const char *prefix) {
    size_t length = 0;
    for (; prefix[length]; length++) {
        if (span.start + length == span.end || span.start[length] != prefix[length]) return 0;
    }
    return length;
}

static size_t leading_padding(struct span span) {
    char first = *span.start;
    if (first == ' ' || first == '\t' || first == '\r' || first == '"' || first == '\'') return 1;
    size_t length = 0;
    for (size_t index = 0; index < COUNT_OF(wide_padding) && length == 0; index++)
        length = matched_prefix(span, wide_padding[index]);
    return length;
}

struct span span_trimmed(struct span span) {
    struct span trimmed = {span.end, span.end};
    while (span.start < span.end) {
        size_t padding = leading_padding(span);
        if (padding == 0) {
            if (span.start < trimmed.start) trimmed.start = span.start;
            trimmed.end = span.start + 1;
        }
        span.start += max_size(padding, 1);
    }
    return trimmed;
}

static size_t leading_gap(struct span span) {
    return *span.start == ':' || *span.start == '=' ? 1 : leading_padding(span);
}

struct span span_first_token(struct span span) {
    while (span.start < span.end && leading_gap(span) > 0)
        span.start += leading_gap(span);
    const char *start = span.start;
    while (span.start < span.end && leading_gap(span) == 0)
        span.start++;
    return (struct span){start, span.start};
}

const char *span_find(struct span span, char letter) {
    while (span.start < span.end && *span.start != letter)
        span.start++;
    return span.start;
}

static char plain_letter(char letter) {
    if (letter >= 'A' && letter <= 'Z') return (char)(letter - 'A' + 'a');
    if (letter == '-') return '_';
    return letter;
}

struct word word_from(struct span span) {
    struct word word = {.source = span};
    size_t length = 0;
    while (span.start < span.end) {
        size_t padding = leading_padding(span);
        if (padding == 0) {
            if (length + 1 == sizeof word.letters) return (struct word){"?", word.source};
            word.letters[length++] = plain_letter(*span.start);
        }
        span.start += max_size(padding, 1);
    }
    return word;
}

static bool same_letters(const char *left, const char *right) {
    for (; *left && *left == *right; left++)
        right++;
    return *left == *right;
}

bool word_is(const struct word *word, const char *name) {
    return same_letters(word->letters, name);
}

/* Levenshtein distance, one row of the table at a time. */
bool word_resembles(const struct word *word, const char *name) {
    size_t row[sizeof word->letters] = {0};
    size_t length = 0;
    for (; word->letters[length]; length++)
        row[length + 1] = length + 1;
    for (; *name; name++) {
        size_t diagonal = row[0]++;
        for (size_t column = 1; column <= length; column++) {
            size_t replaced = diagonal + (word->letters[column - 1] != *name);
            diagonal = row[column];
            row[column] = min_size(replaced, min_size(row[column], row[column - 1]) + 1);
        }
    }
    return row[length] <= 2;
}

bool word_to_switch(const struct word *word, bool *result) {
    static const char off_and_on[][6] = {"0", "1", "off", "on", "no", "yes", "false", "true"};
    for (size_t index = 0; index < COUNT_OF(off_and_on); index++) {
        if (word_is(word, off_and_on[index])) {
            *result = index % 2 == 1;
            return true;
        }
    }
    return false;
}

static bool is_digit(char letter) {
    return letter >= '0' && letter <= '9';
}

struct word word_to_library(struct span path) {
    for (const char *slash; (slash = span_find(path, '/')) < path.end;)
        path.start = slash + 1;
    struct word start =
        word_from((struct span){path.start, path.start + min_size(bytes_between(path.start, path.end), 3)});
    if (word_is(&start, "lib")) path.start += 3;
    const char *end = path.start;
    while (end < path.end && end < path.start + WORD_SIZE - 1 && !matched_prefix((struct span){end, path.end}, ".so"))
        end++;
    return word_from((struct span){path.start, end});
}

bool word_names_library(const struct word *library, const char *name) {
    size_t length = matched_prefix((struct span){library->letters, library->letters + WORD_SIZE}, name);
    const char *rest = library->letters + length;
    return length > 0 && (!*rest || is_digit(*rest) || ((*rest == '_' || *rest == '.') && is_digit(rest[1])));
}

/* Every unit is binary, however it is spelt. Returns 0 for what is not a unit. */
static size_t unit_bytes(const char *unit) {
    static const char prefixes[] = "kmgt";
    if (!*unit || same_letters(unit, "b") || same_letters(unit, "bytes")) return 1;
    const char *rest = unit[1] == 'i' ? unit + 2 : unit + 1;
    if (*rest && !same_letters(rest, "b")) return 0;
    for (unsigned index = 0; prefixes[index]; index++) {
        if (*unit == prefixes[index]) return KIB << (10 * index);
    }
    return 0;
}

bool word_to_size(const struct word *word, size_t *result) {
    const char *letter = word->letters;
    size_t digits = 0;  /* the number without its decimal point */
    size_t divisor = 0; /* 10 to the number of decimals, or 0 before the point */
    bool has_digit = false;
    for (; is_digit(*letter) || (*letter == '.' && divisor == 0); letter++) {
        if (*letter == '.') {
            divisor = 1;
            continue;
        }
        has_digit = true;
        if (__builtin_mul_overflow(digits, 10, &digits) || __builtin_mul_overflow(divisor, 10, &divisor) ||
            __builtin_add_overflow(digits, *letter - '0', &digits))
            return false;
    }
    size_t unit = unit_bytes(letter);
    size_t bytes = 0;
    if (!has_digit || unit == 0 || __builtin_mul_overflow(digits, unit, &bytes)) return false;
    *result = bytes / max_size(divisor, 1);
    return true;
}

bool word_to_percent(const struct word *word, size_t *result) {
    const char *letter = word->letters;
    size_t number = 0;
    for (; is_digit(*letter) && number < UINT32_MAX; letter++)
        number = number * 10 + (size_t)(*letter - '0');
    if (letter == word->letters || (*letter && !same_letters(letter, "%"))) return false;
    *result = number;
    return true;
}
