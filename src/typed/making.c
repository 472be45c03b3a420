#include "typed/making.h"

#include <errno.h>
#include <string.h>

#include "typed/counts.h"

/* A long block that has to move as it grows gets this share of its size to spare, which keeps the total cost linear. */
#define GROWTH_SHARE 4

static bool is_possible(const struct pac_type *type, size_t extra) {
    if (extra <= TYPED_SIZE_MAX - type->size) return true;
    errno = ENOMEM;
    return false;
}

/* `depth` is that of the scope that it is for, or 0. */
ALWAYS_INLINE struct header *try_make(const struct pac_type *type, size_t size, size_t room, size_t depth) {
    struct typed_thread *thread = typed_thread;
    if (depth > 0 && !scope_make_room(&thread->scopes[depth - 1])) return NULL;
    struct header *header = size <= LISTED_SIZE_MAX ? store_try_take(thread, type, size) : NULL;
    if (!header) header = store_take(type, size, room);
    if (header && depth > 0) scope_add(thread, depth, header);
    return header;
}

/* A failed allocation has collected, which may have left cycles to be taken apart. */
ALWAYS_INLINE struct header *make(const struct pac_type *type, size_t size, size_t room, size_t depth) {
    if (UNLIKELY(typed_thread == &no_typed_thread) && !typed_thread_start()) return NULL;
    reap_doomed();
    for (bool is_last_try = false;; is_last_try = true, room = 0) {
        struct header *header = try_make(type, size, room, depth);
        if (LIKELY(header) || is_last_try) return header;
        reap_doomed();
    }
}

struct header *make_slowly(const struct pac_type *type, size_t extra) {
    return is_possible(type, extra) ? make(type, type->size + extra, 0, typed_thread->depth) : NULL;
}

/* Of a trailing child that would be cut in two, nothing is kept. */
static size_t bytes_kept(const struct header *header, size_t size) {
    size = min_size(header->size, size);
    return type_of(header)->has_trailing_children ? round_down(size, sizeof(void *)) : size;
}

static struct header *fill_copy(struct header *copy, const struct header *original) {
    if (!copy) return NULL;
    const struct pac_type *type = type_of(copy);
    memcpy(copy + 1, original + 1, bytes_kept(original, copy->size));
    for (size_t index = 0, count = child_count_of(copy, type); index < count; index++) {
        const void *child = *child_at(copy, type, index);
        if (child) count_share(header_of(child));
    }
    return copy;
}

struct header *make_copy(struct header *original) {
    count_of(original); /* which checks it */
    return fill_copy(make_block(type_of(original), original->size - type_of(original)->size), original);
}

static void release_children_past(struct header *header, size_t size) {
    const struct pac_type *type = type_of(header);
    if (!type->has_trailing_children) return;
    for (size_t index = type->child_count + (size - type->size) / sizeof(void *); index < child_count_of(header, type);
         index++) {
        const void *child = *child_at(header, type, index);
        *child_at(header, type, index) = NULL;
        if (child) count_release(header_of(child));
    }
}

/* The block goes on under a new address, so its destructor does not run. */
static struct header *move(struct header *header, size_t size) {
    size_t room = size > header->size && size > LISTED_SIZE_MAX ? size / GROWTH_SHARE : 0;
    if (header->depth > typed_thread->depth) report_misuse(USE_OF_DEAD, header + 1);
    struct header *moved = make(type_of(header), size, room, header->depth);
    if (!moved) return NULL;
    release_children_past(header, size);
    memcpy(moved + 1, header + 1, bytes_kept(header, size));
    set_count(moved, (LOAD(&header->count) & PUBLISHED) | 1);
    set_count(header, 0);
    count_free_dead(typed_thread, header);
    return moved;
}

struct header *make_resized(struct header *header, size_t extra) {
    bool is_unique = count_of(header) == 1;
    if (!is_possible(type_of(header), extra)) return NULL;
    size_t size = type_of(header)->size + extra;
    if (!is_unique) {
        struct header *copy = fill_copy(make(type_of(header), size, 0, 0), header);
        if (copy) count_release(header);
        return copy;
    }
    if (!store_can_resize(header, size)) return move(header, size);
    release_children_past(header, size);
    store_resize(header, size);
    return header;
}
