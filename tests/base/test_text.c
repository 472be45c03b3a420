#include <string.h>

#include "base/bits.h"
#include "base/text.h"
#include "support/cases.h"

TEST(numbers_sizes_and_addresses_read_as_expected) {
    struct text text = {0};
    text_add_number(&text, UINT64_MAX);
    text_add(&text, " ");
    text_add_address(&text, (void *)0xbeef0);
    const size_t sizes[] = {0, 1023, 1536, 5 * GIB};
    for (size_t index = 0; index < 4; index++) {
        text_add(&text, ", ");
        text_add_size(&text, sizes[index]);
    }
    assert_string_equal(text.bytes, "18446744073709551615 0xbeef0, 0 B, 1023 B, 1.5 KiB, 5.0 GiB");
}

TEST(quoted_text_cannot_drive_a_terminal) {
    struct text text = {0};
    text_add_quoted(&text, "a\x1b[2J\n\xff", 7);
    assert_string_equal(text.bytes, "\"a\\x1b[2J\\x0a\\xff\"");
}

TEST(what_does_not_fit_is_dropped) {
    struct text text = {0};
    for (int count = 0; count < 1000; count++)
        text_add(&text, "abc");
    assert_int_equal(strlen(text.bytes), sizeof text.bytes - 1);
}
