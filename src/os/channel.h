/* Where a dump goes: a socket that the command listens on, or a file. Each is open only while it is written. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Negative on failure, as when the listener is neither root, nor this process's user now or at `os_channel_prepare`. */
int os_channel_connect(uint64_t token);

/* Notes the user and the current directory, where os_channel_create makes its files. */
void os_channel_prepare(void);
const char *os_channel_directory(void);

/* A new file that only this user can read. Negative on failure, as when the name is taken. */
int os_channel_create(const char *name);

bool os_channel_write(int channel, const char *bytes, size_t size);
void os_channel_close(int channel);
