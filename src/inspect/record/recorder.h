/* The interceptor that charges blocks to the stacks that allocated them. */
#pragma once

#include <stdbool.h>

/* From the constructor, once the unwinder's rules are open. The first is false if there is no memory. */
bool recorder_prepare(void);
void recorder_start(void);

/* In a forked child, which would otherwise sample just as its siblings do. */
void recorder_reseed(void);
