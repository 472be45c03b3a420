/* Under qemu-user, as in a container for another processor, /proc describes the emulator's process and not quite the
 * program's. Its own edition of /proc/self/maps is no help, as that can leave out some of the program's memory. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

bool os_is_emulated(void);

/* Whether it is the emulator's own thread, which runs nothing of the program's and answers no signal. `folder` is
 * the open list of threads. */
bool thread_is_emulators(int folder, int id);

/* Whether this address, in a readable mapping, is in the emulator's own memory. */
bool address_is_emulators(uintptr_t address);

/* The size of the pages that /proc counts in, which may be less than the program is told. 0 if it is unknown. */
size_t os_kernel_page_size(void);
