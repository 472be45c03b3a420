/* Words that the program has left with the kernel, to be handed back later. */
#pragma once

#include "os/scratch.h"

/* Appends the user data of every epoll entry and the value of every POSIX timer. */
bool os_gather_kernel_words(struct scratch *words);
