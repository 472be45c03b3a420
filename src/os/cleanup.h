/* A call of the program's code, in which its thread may be cancelled or may exit. */
#pragma once

/* Returns function(data). If the thread ends in there instead, it calls cleanup(context) on its way out. */
void *os_call_with_cleanup(void *(*function)(void *data), void *data, void (*cleanup)(void *context), void *context);
