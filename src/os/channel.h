/* Where a dump goes: a socket that the command listens on, or a file. Each is open only while it is written,
 * and is not opened where the program's sandbox forbids that. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/words.h"

/* Negative on failure, as when the listener is neither root, nor this process's user now or at `os_channel_prepare`. */
int os_channel_connect(uint64_t token);

/* The id of the process that listens, as this one's PID namespace knows it, or 0. */
int os_channel_peer(int channel);

/* Notes the user, the current directory, and the one where os_channel_create makes its files: `wanted`, or if that is
 * empty the current one. False if there is no such directory. */
bool os_channel_prepare(struct span wanted);
const char *os_channel_directory(void);
const char *os_starting_directory(void);

/* A new file that only this user can read. Negative on failure, as when the name is taken. */
int os_channel_create(const char *name);
void os_channel_remove(const char *name);

bool os_channel_write(int channel, const char *bytes, size_t size);

/* Ends the message on a socket, and waits for one byte in reply. 0 if there is none. */
char os_channel_await_reply(int channel);

void os_channel_close(int channel);
