#include "cli/common/messages.h"

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>

#include "base/text.h"

static bool is_harmless(gunichar character) {
    if (!g_unichar_validate(character)) return false;
    GUnicodeType type = g_unichar_type(character);
    return type != G_UNICODE_CONTROL && type != G_UNICODE_FORMAT && type != G_UNICODE_LINE_SEPARATOR &&
           type != G_UNICODE_PARAGRAPH_SEPARATOR;
}

char *printable(const char *text) {
    GString *result = g_string_new(NULL);
    while (*text) {
        gunichar character = g_utf8_get_char_validated(text, -1);
        if (is_harmless(character)) {
            g_string_append_unichar(result, character);
            text = g_utf8_next_char(text);
        } else {
            g_string_append_printf(result, "\\x%02x", (unsigned char)*text++);
        }
    }
    return g_string_free(result, false);
}

char *size_in_words(uint64_t bytes) {
    if (bytes < 1024) return g_strdup_printf("%" PRIu64 " %s", bytes, bytes == 1 ? "byte" : "bytes");
    struct text rounded = {0};
    text_add_size(&rounded, bytes);
    return g_strdup_printf("%s (%" PRIu64 " bytes)", rounded.bytes, bytes);
}

static G_GNUC_PRINTF(1, 0) void say_with(const char *format, va_list arguments) {
    g_autofree char *message = g_strdup_vprintf(format, arguments);
    g_autofree char *line = printable(message);
    fprintf(stderr, "pacmalloc: %s\n", line);
}

void say(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say_with(format, arguments);
    va_end(arguments);
}

void fail(int status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say_with(format, arguments);
    va_end(arguments);
    exit(status);
}
