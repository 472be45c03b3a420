/* A thread-specific key, which is how libc tells of a thread's exit. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* As pthread_key_create, but true for success, and with a key that others are unlikely to meet. */
bool os_create_thread_key(pthread_key_t *key, void (*destructor)(void *value));
