/* For reading a word that another thread writes with plain stores, where any value that it has held will do.
 * Making the writer atomic would lengthen a fast path. Aligned loads do not tear on the machines that we support. */
#pragma once

#define RACY_READ(object) (*(const volatile __typeof__(object) *)&(object))

#if defined(__SANITIZE_THREAD__)
#define UNDER_THREAD_SANITIZER
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define UNDER_THREAD_SANITIZER
#endif
#endif

/* On the function that does such a read. */
#ifdef UNDER_THREAD_SANITIZER
#define RACY_READER __attribute__((no_sanitize("thread")))
#else
#define RACY_READER
#endif
