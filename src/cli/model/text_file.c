#include "cli/model/text_file.h"

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>

#include "cli/common/messages.h"

#define UTF8_MARK "\xef\xbb\xbf"

/* Null, or else why not. */
static char *read_bytes(const char *path, size_t size_max, GString *bytes) {
    FILE *file = fopen(path, "rbe");
    if (!file) return g_strdup(g_strerror(errno));
    char buffer[1 << 16];
    for (size_t count; bytes->len <= size_max && (count = fread(buffer, 1, sizeof buffer, file)) > 0;)
        g_string_append_len(bytes, buffer, (gssize)count);
    int error = ferror(file) ? errno : 0;
    fclose(file);
    if (error) return g_strdup(g_strerror(error));
    g_autofree char *limit = size_in_words(size_max);
    return bytes->len > size_max ? g_strconcat("it is longer than ", limit, NULL) : NULL;
}

/* A file begins with a byte-order mark or an ASCII character, and either shows a wide encoding. */
static const char *wide_encoding_of(const GString *bytes) {
    if (bytes->len < 2) return NULL;
    const char *start = bytes->str;
    bool is_little = (start[0] && !start[1]) || g_str_has_prefix(start, "\xff\xfe");
    if (is_little) return bytes->len >= 4 && !start[2] && !start[3] ? "UTF-32LE" : "UTF-16LE";
    if (!start[0] && !start[1]) return "UTF-32BE";
    return !start[0] || g_str_has_prefix(start, "\xfe\xff") ? "UTF-16BE" : NULL;
}

GString *read_text_file(const char *path, size_t size_max, char **problem) {
    g_autoptr(GString) bytes = g_string_new(NULL);
    g_autofree char *cause = read_bytes(path, size_max, bytes);
    const char *encoding = cause ? NULL : wide_encoding_of(bytes);
    gsize length = bytes->len;
    g_autofree char *converted =
        encoding ? g_convert(bytes->str, (gssize)length, "UTF-8", encoding, NULL, &length, NULL) : NULL;
    const char *next = encoding ? converted : bytes->str;
    if (cause || !next || strlen(next) != length) {
        *problem = g_strdup_printf("cannot read %s: %s", path, cause ? cause : "it is not a text file");
        return NULL;
    }

    /* Files that have been joined have a mark on a later line. */
    GString *text = g_string_sized_new(length);
    for (; *next; next++) {
        if (*next == UTF8_MARK[0] && strncmp(next, UTF8_MARK, strlen(UTF8_MARK)) == 0) {
            next += strlen(UTF8_MARK) - 1;
        } else if (*next != '\r' || next[1] != '\n') {
            g_string_append_c(text, *next == '\r' ? '\n' : *next);
        }
    }
    return text;
}
