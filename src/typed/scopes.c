#include "typed/scopes.h"

#include <errno.h>

#include "heap/startup.h"
#include "typed/array.h"
#include "typed/counts.h"

#define DEPTH_MAX UINT16_MAX

/* A thread takes this many ids at a time, so that no two scopes of the process have the same. */
#define ID_BATCH ((uint64_t)1 << 16)

/* Members. A closed scope gives up an array longer than this. */
#define KEPT_CAPACITY_MAX 4096

/* The dead are cleared out once they have this many bytes for each member, which pays for the search, and some more. */
#define DEAD_BYTES_PER_MEMBER 16
#define DEAD_BYTES_MIN (4 * KIB)

/* Bytes. Pieces of scratch double in size from the first to the second. */
#define PIECE_MIN (4 * KIB)
#define PIECE_MAX MIB

static _Atomic uint64_t last_id_taken;

bool scope_make_room(struct scope *scope) {
    return array_make_room(&scope->members, &scope->capacity, scope->count + PLACES_PER_MEMBER, sizeof(void *));
}

pac_scope scopes_open(void) {
    if (!typed_thread_start()) return 0;
    struct typed_thread *thread = typed_thread;
    if (thread->depth == DEPTH_MAX) {
        errno = ENOSPC;
        return 0;
    }
    if (thread->innermost && !scope_make_room(thread->innermost)) return 0;
    if (!array_make_room(&thread->scopes, &thread->scope_capacity, thread->depth + 1, sizeof(struct scope))) return 0;
    thread->innermost = &thread->scopes[thread->depth++];
    if (thread->last_id % ID_BATCH == 0) thread->last_id = FETCH_ADD(&last_id_taken, ID_BATCH);
    thread->innermost->scratch_before = thread->scratch;
    return thread->innermost->id = ++thread->last_id;
}

static bool is_dead(const struct header *header) {
    return header->type == 0;
}

static void clear_out_dead(struct typed_thread *thread, struct scope *scope) {
    size_t count = scope->count;
    scope->count = scope->dead_bytes = 0;
    for (size_t index = 0; index < count; index++) {
        struct header *header = scope->members[index];
        scope->members[index] = NULL;
        if (is_dead(header)) {
            store_give(thread, header);
        } else {
            scope->members[scope->count++] = header;
        }
    }
}

/* It is zeroed so that it keeps nothing alive. */
void scopes_note_death(struct header *header) {
    struct typed_thread *thread = typed_thread;
    size_t depth = header->depth;
    size_t size = header->size;
    if (size <= LISTED_SIZE_MAX) memset(header + 1, 0, size);
    store_retire(header);
    if (depth > thread->depth) return;
    struct scope *scope = &thread->scopes[depth - 1];
    scope->dead_bytes += sizeof *header + size;
    if (scope->dead_bytes > DEAD_BYTES_MIN + scope->count * DEAD_BYTES_PER_MEMBER) clear_out_dead(thread, scope);
}

static void drop_scratch_since(struct typed_thread *thread, struct scratch_place place) {
    for (struct scratch_piece *piece; (piece = thread->scratch.piece) != place.piece;) {
        thread->scratch.piece = piece->previous;
        ordinary_free(piece);
    }
    thread->scratch = place;
}

/* Returns whether `result` was a member. Destructors run here, and what they make joins the scope and goes with it.
 * One may open a scope, which is then the one that is closed, but must not close this one. */
static bool close_innermost(struct typed_thread *thread, struct header *result) {
    bool has_result = false;
    for (struct scope *scope; (scope = thread->innermost)->count > 0;) {
        struct header *header = scope->members[--scope->count];
        scope->members[scope->count] = NULL;
        header->depth = 0;
        if (is_dead(header)) {
            store_give(thread, header);
        } else if (header == result) {
            has_result = true;
        } else {
            size_t depth = thread->depth;
            pac_scope id = scope->id;
            count_release(header);
            if (UNLIKELY(thread->depth < depth || thread->scopes[depth - 1].id != id))
                report_misuse(CLOSED_SCOPE, (void *)(uintptr_t)id);
        }
    }
    struct scope *scope = thread->innermost;
    drop_scratch_since(thread, scope->scratch_before);
    if (scope->capacity > KEPT_CAPACITY_MAX) array_free(scope->members);
    *scope = scope->capacity > KEPT_CAPACITY_MAX
                 ? (struct scope){0}
                 : (struct scope){.members = scope->members, .capacity = scope->capacity};
    thread->innermost = --thread->depth > 0 ? scope - 1 : NULL;
    return has_result;
}

void scopes_close(pac_scope id, struct header *result) {
    struct typed_thread *thread = typed_thread;
    size_t depth = thread->depth;
    while (depth > 0 && thread->scopes[depth - 1].id != id)
        depth--;
    if (depth == 0) report_misuse(CLOSED_SCOPE, (void *)(uintptr_t)id);
    if (result) count_of(result); /* which checks it */
    bool has_result = false;
    while (thread->depth >= depth)
        has_result |= close_innermost(thread, result);
    if (has_result) count_of(result); /* which a destructor may have released */
    if (result && has_result && thread->innermost) scope_add(thread, thread->depth, result);
}

/* Where blocks are checked, each request gets a piece of its own. */
static COLD void *scratch_from_new_piece(struct typed_thread *thread, size_t size) {
    size_t usual =
        thread->scratch.piece ? clamp_size(2 * thread->scratch.piece->size, PIECE_MIN, PIECE_MAX) : PIECE_MIN;
    size_t needed = sizeof(struct scratch_piece) + min_size(size, PTRDIFF_MAX);
    size_t piece_size = settings.is_guarded ? needed : max_size(usual, round_up(needed, GRANULE));
    struct scratch_piece *piece = modes_allocate(GUARD, piece_size, GRANULE, false);
    if (!piece) return NULL;
    *piece = (struct scratch_piece){thread->scratch.piece, piece_size};
    size_t left = excess_over(piece_size, round_up(needed, GRANULE));
    thread->scratch = (struct scratch_place){piece, (char *)piece + piece_size - left, left};
    return piece + 1;
}

void *scopes_scratch(struct typed_thread *thread, size_t size) {
    if (UNLIKELY(size >= thread->scratch.left)) return scratch_from_new_piece(thread, size);
    void *memory = thread->scratch.next;
    thread->scratch.next += round_up(size, GRANULE);
    thread->scratch.left -= round_up(size, GRANULE);
    return memory;
}

void scopes_end_thread(struct typed_thread *thread) {
    while (thread->depth > 0)
        close_innermost(thread, NULL);
    for (size_t index = 0; index < thread->scope_capacity; index++)
        array_free(thread->scopes[index].members);
    array_free(thread->scopes);
}

static const char *check_members(const struct scope *scope, size_t depth) {
    size_t dead_bytes = 0;
    REQUIRE(scope->count <= scope->capacity, "a scope has more members than places");
    for (size_t index = 0; index < scope->capacity; index++) {
        const struct header *member = scope->members[index];
        REQUIRE((member != NULL) == (index < scope->count), "a scope's members are not just its first places");
        if (!member) continue;
        REQUIRE(store_has(member), "a scope's member is no typed block");
        REQUIRE(member->depth == depth, "a scope's member has another depth");
        REQUIRE(!is_dead(member) || LOAD(&member->count) == 0, "a scope's dead member has a count");
        dead_bytes += is_dead(member) ? sizeof *member + member->size : 0;
    }
    /* Closing takes the dead away, and does not lower the figure. */
    REQUIRE(dead_bytes <= scope->dead_bytes, "a scope miscounts its dead members");
    return NULL;
}

/* Moves `*piece` back along the list to the place's. */
static const char *check_scratch(struct scratch_place place, const struct scratch_piece **piece) {
    while (*piece && *piece != place.piece)
        *piece = (*piece)->previous;
    REQUIRE(*piece == place.piece, "a scope's scratch is not on its thread's list");
    REQUIRE(place.piece ? place.next + place.left == (char *)place.piece + place.piece->size : place.left == 0,
            "the scratch that is left does not end with its piece");
    return NULL;
}

const char *scopes_check(const struct typed_thread *thread) {
    REQUIRE(thread->depth <= thread->scope_capacity &&
                thread->innermost == (thread->depth > 0 ? &thread->scopes[thread->depth - 1] : NULL),
            "a thread's innermost scope disagrees with its depth");
    const struct scratch_piece *piece = thread->scratch.piece;
    const char *broken = check_scratch(thread->scratch, &piece);
    for (size_t depth = thread->scope_capacity; depth > 0 && !broken; depth--) {
        const struct scope *scope = &thread->scopes[depth - 1];
        bool is_open = depth <= thread->depth;
        REQUIRE(is_open ? scope->id > (depth > 1 ? scope[-1].id : 0) : scope->id == 0 && scope->count == 0,
                "a scope's id is out of order, or a closed one has members");
        broken = check_members(scope, depth);
        if (!broken && is_open) broken = check_scratch(scope->scratch_before, &piece);
    }
    REQUIRE(!broken, broken);
    REQUIRE(!piece, "scratch has outlived its scope");
    return NULL;
}
