#include "typed/store.h"

#include <errno.h>
#include <string.h>

#include "gc/allocate.h"
#include "gc/space/space.h"
#include "heap/modes/modes.h"
#include "heap/startup.h"

/* Bytes on one thread's lists: enough for the temporaries of a step, and well inside the cache. */
#define LIST_ROOM (256 * KIB)

static bool is_observed(void) {
    return mode_at(OBSERVER) && mode_at(OBSERVER)->typed_block_made;
}

size_t store_list_room(void) {
    return is_observed() || settings.is_guarded || valgrind_tool ? 0 : LIST_ROOM;
}

bool store_tallies(size_t size) {
    return size > LISTED_SIZE_MAX || UNLIKELY(store_list_room() == 0);
}

bool store_has(const void *memory) {
    memcheck_pause();
    const block_state *state = space_block_at(memory).state;
    bool result = state && *state & TYPED;
    memcheck_resume();
    return result;
}

static void note_made(struct header *header) {
    if (store_tallies(header->size)) {
        FETCH_ADD(&type_of(header)->tallied_blocks, 1);
        FETCH_ADD(&type_of(header)->tallied_bytes, header->size);
    }
    if (UNLIKELY(is_observed())) mode_at(OBSERVER)->typed_block_made(header);
}

static void note_gone(struct header *header) {
    if (store_tallies(header->size)) {
        FETCH_SUB(&type_of(header)->tallied_blocks, 1);
        FETCH_SUB(&type_of(header)->tallied_bytes, header->size);
    }
    if (UNLIKELY(is_observed())) mode_at(OBSERVER)->typed_block_gone(header);
}

/* A block is known by a pointer to its start, so the collector's byte of padding is put to use. */
struct header *store_take(const struct pac_type *type, size_t size, size_t room) {
    size_t request = sizeof(struct header) + max_size(size + room, 1) - gc_padding();
    void *memory = gc_try_allocate(request, ALLOCATED | TYPED);
    if (UNLIKELY(!memory)) {
        memory = gc_allocate(request, GRANULE, ALLOCATED | TYPED);
        if (!memory) return NULL;
        if (!store_has(memory)) { /* there was no memory for its state */
            ordinary_free(memory);
            errno = ENOMEM;
            return NULL;
        }
    }
    note_made(fill_in(memory, type, size));
    return memory;
}

void store_retire(struct header *header) {
    if (header->type != 0) note_gone(header);
    header->type = 0;
}

void store_give_slowly(struct header *header) {
    store_retire(header);
    memcheck_pause();
    gc_free(header);
    memcheck_resume();
}

bool store_can_resize(struct header *header, size_t size) {
    if (settings.is_guarded) return size == header->size;
    if (size <= LISTED_SIZE_MAX || header->size <= LISTED_SIZE_MAX) return list_for(size) == list_for(header->size);
    size_t capacity = space_block_at(header).size - sizeof *header;
    return size <= capacity && (size >= header->size || size >= capacity / 2);
}

void store_resize(struct header *header, size_t size) {
    note_gone(header);
    memset((char *)(header + 1) + size, 0, excess_over(header->size, size));
    header->size = (uint32_t)size;
    note_made(header);
}

uint32_t store_verify(const struct header *header, enum misuse fault) {
    uint32_t count = store_has(header) ? LOAD(&header->count) : 0;
    if (number_in(count) == 0) report_misuse(fault, header + 1);
    return count;
}

void store_empty_lists(struct typed_thread *thread) {
    for (struct listed_block **list = thread->lists; list < thread->lists + COUNT_OF(thread->lists); list++) {
        for (struct listed_block *listed; (listed = *list);) {
            *list = listed->next;
            gc_free(listed);
        }
    }
}
