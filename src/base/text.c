#include "base/text.h"

#include "base/bits.h"
#include "base/compiler.h"

/* Bytes. Enough to recognise a mistyped option, and two quotations still fit a message when fully escaped. */
#define QUOTED_MAX 40

static void add_character(struct text *text, char character) {
    if (text->length + 1 < sizeof text->bytes) text->bytes[text->length++] = character;
}

static void add_digits(struct text *text, uint64_t number, unsigned base) {
    char digits[20];
    size_t count = 0;
    do {
        digits[count++] = "0123456789abcdef"[number % base];
        number /= base;
    } while (number != 0);
    while (count > 0)
        add_character(text, digits[--count]);
}

void text_add(struct text *text, const char *string) {
    for (; *string; string++)
        add_character(text, *string);
}

void text_add_number(struct text *text, uint64_t number) {
    add_digits(text, number, 10);
}

void text_add_hex(struct text *text, uint64_t number) {
    add_digits(text, number, 16);
}

void text_add_address(struct text *text, const void *address) {
    text_add(text, "0x");
    add_digits(text, (uintptr_t)address, 16);
}

void text_add_size(struct text *text, uint64_t bytes) {
    static const char units[][5] = {" B", " KiB", " MiB", " GiB", " TiB"};
    size_t unit = min_size(highest_bit(bytes | 1) / 10, COUNT_OF(units) - 1);
    unsigned shift = (unsigned)unit * 10;
    text_add_number(text, bytes >> shift);
    if (unit > 0) {
        add_character(text, '.');
        text_add_number(text, ((bytes & low_bits(shift)) * 10) >> shift);
    }
    text_add(text, units[unit]);
}

void text_add_quoted(struct text *text, const char *string, size_t length) {
    add_character(text, '"');
    for (size_t index = 0; index < min_size(length, QUOTED_MAX); index++) {
        unsigned char byte = (unsigned char)string[index];
        if (byte >= ' ' && byte <= '~') {
            add_character(text, (char)byte);
        } else {
            text_add(text, byte < 16 ? "\\x0" : "\\x");
            add_digits(text, byte, 16);
        }
    }
    text_add(text, length > QUOTED_MAX ? "...\"" : "\"");
}
