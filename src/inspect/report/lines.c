#include "inspect/report/lines.h"

#include "base/bits.h"
#include "heap/base/metadata.h"
#include "os/channel.h"

#define BUFFER_SIZE (64 * KIB)

static char *buffer;
static size_t length;
static int open_channel;
static bool is_whole;

bool lines_start(void) {
    buffer = metadata_allocate_sparse(BUFFER_SIZE);
    return buffer;
}

void lines_open(int channel) {
    open_channel = channel;
    length = 0;
    is_whole = true;
}

static void flush(void) {
    is_whole = is_whole && os_channel_write(open_channel, buffer, length);
    length = 0;
}

static void put(char letter) {
    if (length == BUFFER_SIZE) flush();
    buffer[length++] = letter;
}

static void put_number(uint64_t number) {
    uint64_t scale = 1;
    while (number / 10 >= scale)
        scale *= 10;
    for (; scale > 0; scale /= 10)
        put((char)('0' + number / scale % 10));
}

static void put_text(const char *text) {
    for (; *text; text++) {
        if (*text == '\\' || *text == '\n' || *text == '\r') put('\\');
        put((char)(*text == '\n' ? 'n' : *text == '\r' ? 'r' : *text));
    }
}

void lines_add(const char *keyword, const uint64_t *numbers, size_t count, const char *text) {
    put_text(keyword);
    for (size_t index = 0; index < count; index++) {
        put(' ');
        put_number(numbers[index]);
    }
    if (text) {
        put(' ');
        put_text(text);
    }
    put('\n');
}

bool lines_close(void) {
    flush();
    os_channel_close(open_channel);
    return is_whole;
}
