#include "gc/exempt.h"

#include <string.h>

#include "heap/slow/settings.h"
#include "os/memory.h"

/* Bytes of stack that are searched for whoever has called the runtime. The frames of printf, scanf and realpath fit. */
#define RUNTIME_FRAMES_MAX (8 * KIB)

/* A name may match several objects, and a plug-in may come back at another address. */
#define SEEN_MAX (4 * EXEMPT_NAMES_MAX)

/* Without optimisation there are no tail calls, and every call seems to come from our own code. */
#ifdef __OPTIMIZE__
#define KNOWS_DIRECT_CALLERS true
#else
#define KNOWS_DIRECT_CALLERS false
#endif

/* Names are as word_to_library gives them. fontconfig links a pattern to its elements by an offset. */
static const char *const known_to_hide[] = {"fontconfig"};
static const char *const runtimes[] = {"c", "stdc++", "c++", "c++abi", "glib"};

THREAD_LOCAL bool libc_is_exempt;
SPARSE _Atomic uintptr_t known_code_pages[KNOWN_PAGE_COUNT];

/* The code of each exempt library that came with the program or has allocated. One that has been unloaded stays, which
 * can only keep a block. */
static SPARSE struct {
    _Atomic size_t count;
    struct seen_code {
        _Atomic uintptr_t start;
        _Atomic size_t size; /* released once there is a start; acquired in is_exempt_code */
    } code[SEEN_MAX];
} seen;

static bool is_among(const struct word *library, const char *const *names, size_t count) {
    while (count > 0 && !word_names_library(library, names[count - 1]))
        count--;
    return count > 0;
}

static bool is_exempt(const struct word *library) {
    const struct exempt_names *named = &settings.options.exempt;
    for (size_t index = 0; index < named->count; index++) {
        if (word_names_library(library, named->names[index])) return true;
    }
    return !named->drops_defaults && is_among(library, known_to_hide, COUNT_OF(known_to_hide));
}

enum library_role role_of_library(const struct loaded_object *object) {
    struct word library = word_to_library((struct span){object->name, object->name + strlen(object->name)});
    if (!*object->name) return PLAIN_LIBRARY;
    if (range_holds(object->span, (uintptr_t)&seen)) return RUNTIME_LIBRARY;
    if (os_object_is_loader(object)) return LOADER;
    if (is_exempt(&library)) return EXEMPT_LIBRARY;
    return is_among(&library, runtimes, COUNT_OF(runtimes)) ? RUNTIME_LIBRARY : PLAIN_LIBRARY;
}

static size_t seen_count(void) {
    return min_size(LOAD(&seen.count), SEEN_MAX);
}

static bool is_exempt_code(uintptr_t address) {
    for (struct seen_code *code = seen.code, *end = code + seen_count(); code < end; code++) {
        size_t size = LOAD_ACQUIRE(&code->size);
        if (address - LOAD(&code->start) < size) return true;
    }
    return false;
}

static void note_if_exempt(const struct loaded_object *object) {
    if (role_of_library(object) != EXEMPT_LIBRARY || is_exempt_code(object->code.start)) return;
    size_t index = FETCH_ADD(&seen.count, 1);
    if (index >= SEEN_MAX) return;
    STORE(&seen.code[index].start, object->code.start);
    STORE_RELEASE(&seen.code[index].size, range_size(object->code));
}

void exempt_start(void) {
    os_visit_objects(note_if_exempt);
}

/* The thread is to return to this code, so its object stays loaded meanwhile. Where libc cannot say which object that
 * is, only those that came with the program are known. */
static COLD enum library_role learn_role(uintptr_t code) {
    struct loaded_object object;
    if (!os_object_at(code, &object)) return is_exempt_code(code) ? EXEMPT_LIBRARY : RUNTIME_LIBRARY;
    note_if_exempt(&object);
    return role_of_library(&object);
}

static enum library_role role_of_code(uintptr_t code) {
    uintptr_t page = round_down(code, CODE_PAGE_SIZE);
    uintptr_t role = LOAD(known_page_for(code)) - page;
    if (role == UNKNOWN_ROLE || role > LOADER) {
        role = learn_role(code);
        STORE(known_page_for(code), page + role);
    }
    return (enum library_role)role;
}

/* A stale return address may exempt a block that is not the library's, which only keeps it. */
static NOINLINE bool runtime_has_exempt_caller(void) {
    const any_word *word = __builtin_frame_address(0);
    for (const any_word *end = word + RUNTIME_FRAMES_MAX / sizeof *word; word < end; word++) {
        if (is_aligned(word, CODE_PAGE_SIZE) && !os_is_readable(word)) break;
        if (is_exempt_code(*word & low_bits(ADDRESS_BITS))) return true;
    }
    return false;
}

/* The loader allocates before any code that it maps can run, perhaps where another library used to be. */
static void forget_pages(void) {
    for (size_t index = 0; index < KNOWN_PAGE_COUNT; index++) {
        if (LOAD(&known_code_pages[index])) STORE(&known_code_pages[index], 0);
    }
}

/* The libraries that are exempt by default call malloc themselves, so only a named one costs a search of the stack. */
bool caller_is_exempt_slowly(void) {
    enum library_role role = role_of_code(allocation_caller);
    if (role == LOADER) forget_pages();
    if (role != RUNTIME_LIBRARY) return role == EXEMPT_LIBRARY;
    bool searches = settings.options.exempt.count > 0 || !KNOWS_DIRECT_CALLERS;
    return libc_is_exempt || (searches && seen_count() > 0 && runtime_has_exempt_caller());
}
