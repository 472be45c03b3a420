/* libgc.so.1: the interface of the Boehm-Demers-Weiser collector, on pacmalloc's. docs/libgc.md says where they differ.
 *
 * The library has a heap of its own, and leaves malloc to whoever has it. It is the collector's client
 * (gc/roots/client.h). The declarations come from libgc's own headers, so the compiler checks each definition against
 * what programs expect.
 */
#pragma once

#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#define GC_ATTR_DEPRECATED
#define GC_ATTR_MALLOC
#define GC_ATTR_NONNULL(argument)
#define GC_API extern __attribute__((visibility("default")))

#include <gc/gc.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_gcj.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>
#include <gc/javaxfc.h>

#include "base/compiler.h"
#include "os/atomic.h"
#include "os/lock.h"

/* libgc's "allocation lock", though no allocation takes it. It guards all the tables of this layer. A collection holds
 * it from before it stops the threads until its verdict has been carried out, but not while a snapshot is marked. */
extern HIDDEN struct lock libgc_lock;

/* Starts the collector first, if need be. The holder may start a thread. */
void libgc_enter(void);
void libgc_leave(void);

/* Names the function, calls the program's abort function, and aborts. */
COLD _Noreturn void libgc_fail(const char *function, const char *reason);
