#include "heap/general.h"

#include "heap/common/interceptor.h"
#include "heap/common/overlay.h"
#include "heap/ordinary.h"
#include "heap/startup.h"

static bool has_reclaimed(void) {
    bool by_interceptor = heap_interceptor() && heap_interceptor()->reclaim && heap_interceptor()->reclaim();
    return (heap_overlay() && heap_overlay()->reclaim()) || by_interceptor;
}

void *general_allocate_unseen(size_t size, size_t alignment, bool zeroed) {
    void *block = ordinary_allocate(size, alignment, zeroed);
    return block || !has_reclaimed() ? block : ordinary_allocate(size, alignment, zeroed);
}

void *general_reallocate_unseen(void *block, size_t size) {
    void *result = ordinary_reallocate(block, size);
    return result || !has_reclaimed() ? result : ordinary_reallocate(block, size);
}

void *general_allocate(size_t size, size_t alignment, bool zeroed) {
    if (LOAD(&settings.is_all_overlaid)) return heap_overlay()->allocate(size, alignment);
    const struct interceptor *interceptor = heap_interceptor();
    return (interceptor && interceptor->allocate ? interceptor->allocate : general_allocate_unseen)(size, alignment,
                                                                                                    zeroed);
}

void general_free(void *block) {
    memcheck_pause();
    bool is_done = heap_overlay() && heap_overlay()->free(block);
    memcheck_resume();
    if (!is_done) (heap_interceptor() ? heap_interceptor()->free : ordinary_free)(block);
}

void *general_reallocate(void *block, size_t size) {
    void *result = NULL;
    memcheck_pause();
    bool is_done = heap_overlay() && heap_overlay()->reallocate(block, size, &result);
    memcheck_resume();
    if (is_done) return result;
    return (heap_interceptor() ? heap_interceptor()->reallocate : general_reallocate_unseen)(block, size);
}

size_t general_usable_size(void *block) {
    size_t size = 0;
    memcheck_pause();
    bool is_done = heap_overlay() && heap_overlay()->usable_size(block, &size);
    memcheck_resume();
    return is_done ? size : ordinary_usable_size(block);
}
