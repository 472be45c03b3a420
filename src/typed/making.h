/* Makes, copies and resizes typed blocks. Each gives null, with errno set and nothing changed, on failure. */
#pragma once

#include "typed/scopes.h"
#include "typed/store.h"

struct header *make_slowly(const struct pac_type *type, size_t extra);

ALWAYS_INLINE struct header *make_block(const struct pac_type *type, size_t extra) {
    struct typed_thread *thread = typed_thread;
    struct scope *scope = thread->innermost;
    size_t size = type->size + extra;
    if (UNLIKELY(extra > LISTED_SIZE_MAX || size > LISTED_SIZE_MAX || (scope && !scope_has_room(scope))))
        return make_slowly(type, extra);
    struct header *header = store_try_take(thread, type, size);
    if (UNLIKELY(!header)) return make_slowly(type, extra);
    if (scope) scope_add(thread, thread->depth, header);
    return header;
}

struct header *make_copy(struct header *original);
struct header *make_resized(struct header *header, size_t extra);
