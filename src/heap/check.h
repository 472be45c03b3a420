/* The consistency checker of the whole heap. */
#pragma once

/* Null, or the first broken rule. Of the threads' lists it can check only the caller's. */
const char *heap_check(void);
