#include "os/own_stack.h"

#include <pthread.h>

#include "os/memory.h"
#include "os/process.h"
#include "os/scheduler.h"

/* glibc reads the main thread's from /proc, which may not be there. */
struct range os_own_stack(void) {
    pthread_attr_t attributes;
    void *start = NULL;
    size_t size = 0;
    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &start, &size);
        pthread_attr_destroy(&attributes);
    } else if (os_thread_id() == os_process_id() && os_first_frame()) {
        return (struct range){os_first_frame() - 1, os_first_frame()};
    }
    return range_of(start, size);
}

/* The kernel keeps a gap below the first stack, so whatever is mapped from there down without a break is part of it. */
bool os_stack_reaches(struct range *stack, uintptr_t address) {
    if (address >= stack->start) return address < stack->end;
    uintptr_t start = round_down(address, os_page_size());
    uintptr_t top = round_down(os_address_space_top(), os_page_size());
    if (top < stack->start || !os_is_mapped((void *)start, top - start)) return false;
    stack->start = start;
    return true;
}
