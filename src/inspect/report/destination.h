/* Where a dump goes: to whoever has asked for it, to the command that started the process, or else to a file. One is
 * open at a time, and the caller holds every lock. For a file, it has blocked signals too. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Call once, before the rest. False if memory is short. */
bool destination_start(void);

/* Whether the command has started this process or an ancestor. */
bool destination_is_command(void);

/* Tells the command, if there is one, to expect a dump from this process. */
void destination_announce(const char *executable, const char *command_line);

/* Each opens the dump's lines. The second says why if it cannot, and sends `heading` first unless that is null. */
bool destination_open_requester(uint64_t token);
bool destination_open_own(const char *heading);

/* Returns whether all was written. */
bool destination_close(void);

/* For a check. Returns a descriptor on which the command will give its verdict, or -1 if the dump went to a file. That
 * is removed again unless it `is_wanted`. */
int destination_close_check(bool is_wanted);

/* With no lock held. Whether there are leaks that no rule suppresses, or `otherwise` if the command does not say. */
bool destination_await_verdict(int descriptor, bool otherwise);

/* The id that dumps and their files go by, even in a sandbox that forbids getpid. */
uint64_t destination_process_id(void);
