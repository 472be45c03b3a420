/* Reads a text file however it was saved. */
#pragma once

#include <glib.h>

/* In UTF-8 unless it was in a legacy encoding, with no byte-order mark, and with each line ended by \n alone. Null if
 * the file cannot be read, or is longer than `size_max` bytes, and then `*problem` is a new message. */
GString *read_text_file(const char *path, size_t size_max, char **problem);
