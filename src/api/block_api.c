/* The pac_block_ and pac_scope_ functions of pacmalloc.h. */
#include "api/sized.h"
#include "typed/counts.h"
#include "typed/making.h"
#include "typed/type_totals.h"

ALWAYS_INLINE void *block_or_null(struct header *header) {
    return header ? header + 1 : NULL;
}

/* A destructor may ask about its own block, which has no count left. */
static const struct header *described(const void *block) {
    count_verify_readable(header_of(block));
    return header_of(block);
}

const struct pac_type *pac_block_define(const struct pac_layout *layout, size_t layout_size) {
    struct pac_layout known;
    if (!read_sized(&known, sizeof known, layout, layout_size)) known.name = NULL;
    typed_start();
    return type_define(&known);
}

void *pac_block_new(const struct pac_type *type, size_t extra) {
    return block_or_null(make_block(type, extra));
}

void *pac_block_copy(const void *block) {
    return block_or_null(make_copy(header_of(block)));
}

void *pac_block_share(const void *block) {
    if (block) count_share(header_of(block));
    return (void *)block;
}

void pac_block_release(const void *block) {
    if (block) count_release(header_of(block));
}

void *pac_block_resize(void *block, size_t extra) {
    return block_or_null(make_resized(header_of(block), extra));
}

int pac_block_is_unique(const void *block) {
    return count_of(header_of(block)) == 1;
}

const struct pac_type *pac_block_type(const void *block) {
    return type_of(described(block));
}

size_t pac_block_size(const void *block) {
    return described(block)->size;
}

size_t pac_block_count(const void *block) {
    return count_of(header_of(block));
}

void pac_block_protect(const void *block) {
    count_protect(header_of(block));
}

void *pac_block_publish(const void *block) {
    return count_publish(header_of(block)) ? (void *)block : NULL;
}

void pac_block_get_stats(const struct pac_type *type, struct pac_block_stats *stats, size_t size) {
    struct pac_block_stats all = type_totals_of(type);
    copy_sized(stats, size, &all, sizeof all);
}

pac_scope pac_scope_open(void) {
    return scopes_open();
}

void *pac_scope_close(pac_scope scope, const void *result) {
    scopes_close(scope, result ? header_of(result) : NULL);
    return (void *)result;
}

void *pac_scope_scratch(size_t size) {
    if (UNLIKELY(!typed_thread->innermost)) report_misuse(NO_SCOPE, __builtin_return_address(0));
    return scopes_scratch(typed_thread, size);
}
