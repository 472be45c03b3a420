/* The kernel adds what a helper process has used to the program's account of its children, as the helper is reaped,
 * and nothing can reap one unseen. So what was added is noted here, to be taken out of the answers that libc gives. */
#pragma once

#include <sys/resource.h>
#include <sys/times.h>

/* As wait4 for one helper. Returns the kernel's result. */
long children_reap_helper(long id, int flags);

/* As getrusage, errno included. */
int children_getrusage(int who, struct rusage *usage);

/* As times. */
clock_t children_times(struct tms *usage);

/* The symbol version that glibc gives that function. */
#if defined(__x86_64__)
#define VERSION_OF_TIMES "GLIBC_2.2.5"
#else
#define VERSION_OF_TIMES "GLIBC_2.17"
#endif
