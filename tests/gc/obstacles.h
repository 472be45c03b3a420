/* Ways for a test to make its own process hard to collect. Those that the kernel does not offer skip the test. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Seccomp filters, for the calling thread and those that it starts. */
void answer_with(long call, uint32_t verdict);
void deny(long call);

void block_signals_past_libc(uintptr_t unused);

/* Returns the userfaultfd. */
int register_for_faults(void *start, size_t size);

/* On /mnt, in a namespace that ends with the test. */
void mount_private_tmpfs(void);

/* A child that runs `action` has to write just that to standard error, and succeed. */
void assert_child_says(void (*action)(void *), const char *expected);
