/* Allocating, freeing and finding the program's objects. An object is a collected block, less any prefix. */
#pragma once

#include "kinds.h"

/* On failure, the result of the program's out-of-memory function. */
void *allocate_with_prefix(size_t size, struct prefix prefix);

/* The block of the live object that starts at this address, or no block. Takes no lock. */
struct collected_block block_of_object(const void *object);

/* Since the process started. */
uint64_t bytes_freed_explicitly(void);
