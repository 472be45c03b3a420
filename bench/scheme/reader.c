#include "scheme/reader.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "scheme/errors.h"

#define DELIMITERS " \t\r\n\f\v()\";'"

static _Noreturn void fail_at(const struct reader *reader, const char *place, const char *problem) {
    size_t line = 1;
    for (const char *byte = reader->text; byte < place; byte++)
        line += *byte == '\n';
    fail("%s:%zu: %s", reader->name, line, problem);
}

/* Skips spaces and comments. */
static char peek(struct reader *reader) {
    while (isspace((unsigned char)*reader->next) || *reader->next == ';')
        reader->next += *reader->next == ';' ? strcspn(reader->next, "\n") : 1;
    return *reader->next;
}

static bool is_word(const char *text, size_t length, const char *word) {
    return length == strlen(word) && memcmp(text, word, length) == 0;
}

static value read_required(struct vm *vm, struct reader *reader) {
    const char *start = reader->next;
    value datum = read_datum(vm, reader);
    if (datum == ABSENT) fail_at(reader, start, "the text ends where a datum should be");
    return datum;
}

static value read_list(struct vm *vm, struct reader *reader) {
    const char *start = reader->next++;
    struct list_builder list = EMPTY_BUILDER;
    value tail = NIL;
    while (peek(reader) != ')') {
        if (!*reader->next) fail_at(reader, start, "this ( is never closed");
        if (list.first != NIL && is_word(reader->next, strcspn(reader->next, DELIMITERS), ".")) {
            reader->next++;
            tail = read_required(vm, reader);
            if (peek(reader) != ')') fail_at(reader, reader->next, "expected ) after the datum that follows a dot");
        } else {
            list_add(vm, &list, read_datum(vm, reader));
        }
    }
    reader->next++;
    return list_finish(vm, &list, tail);
}

static char unescape(const struct reader *reader, const char *letter) {
    if (*letter == 'n') return '\n';
    if (*letter == 't') return '\t';
    if (*letter != '"' && *letter != '\\') fail_at(reader, letter, "unknown escape in a string");
    return *letter;
}

static value read_string(struct vm *vm, struct reader *reader) {
    const char *start = reader->next + 1;
    size_t length = 0;
    for (const char *byte = start; *byte != '"'; byte++, length++) {
        byte += *byte == '\\';
        if (!*byte) fail_at(reader, start, "this string is never closed");
    }
    value string = new_string(vm, NULL, length);
    const char *byte = start;
    for (char *out = string_of(string)->text; *byte != '"'; byte++)
        *out++ = (char)(*byte == '\\' ? unescape(reader, ++byte) : *byte);
    reader->next = byte + 1;
    return string;
}

static value read_character(struct reader *reader) {
    const char *name = reader->next + strlen("#\\");
    size_t length = *name ? 1 + strcspn(name + 1, DELIMITERS) : 0;
    reader->next = name + length;
    if (is_word(name, length, "space")) return character(' ');
    if (is_word(name, length, "newline")) return character('\n');
    if (length != 1) fail_at(reader, name, "unknown character name");
    return character((unsigned char)*name);
}

/* An integer that is too large for a fixnum becomes a flonum. */
value parse_number(struct vm *vm, const char *text, size_t length) {
    if (length == 0 || strspn(text, "0123456789+-.eE") < length) return FALSE;
    char *end;
    long long integer = strtoll(text, &end, 10);
    if (end == text + length && integer >= FIXNUM_MIN && integer <= FIXNUM_MAX) return fixnum(integer);
    double real = strtod(text, &end);
    return end == text + length ? new_flonum(vm, real) : FALSE;
}

static value read_atom(struct vm *vm, struct reader *reader) {
    const char *text = reader->next;
    size_t length = strcspn(text, DELIMITERS);
    reader->next += length;
    if (is_word(text, length, "#t")) return TRUE;
    if (is_word(text, length, "#f")) return FALSE;
    if (strchr("#`,", *text) || is_word(text, length, ".")) fail_at(reader, text, "unknown syntax");
    value number = parse_number(vm, text, length);
    return number != FALSE ? number : intern(vm, text, length);
}

value read_datum(struct vm *vm, struct reader *reader) {
    check_nesting(vm);
    char first = peek(reader);
    if (!first) return ABSENT;
    if (first == ')') fail_at(reader, reader->next, "this ) closes nothing");
    if (first == '(') return read_list(vm, reader);
    if (first == '"') return read_string(vm, reader);
    if (first == '\'') {
        reader->next++;
        value quoted = cons(vm, read_required(vm, reader), NIL);
        return cons(vm, (value)symbol_named(vm, "quote"), quoted);
    }
    if (first == '#' && reader->next[1] == '(') {
        reader->next++;
        return list_to_vector(vm, read_list(vm, reader));
    }
    return first == '#' && reader->next[1] == '\\' ? read_character(reader) : read_atom(vm, reader);
}
