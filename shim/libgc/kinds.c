#include "kinds.h"

#include "blocks.h"
#include "gc/mark/markers.h"
#include "gc/space/space.h"
#include "heap/base/metadata.h"
#include "procedures.h"

#define KIND_MAX 64
#define WORD_BITS 64

/* A bitmap descriptor has room for so many words. */
#define SHORT_BITMAP_MAX (WORD_BITS - GC_DS_TAG_BITS)

/* Entries in a free list's array. */
#define FREE_LIST_COUNT 129

struct long_bitmap {
    size_t length; /* bits */
    GC_word words[];
};

/* The lock guards changes, and an entry is written before its number is given out. */
static struct kind {
    GC_descr descriptor;
    bool adds_size;
    bool keeps_contents; /* for `disclaim` to read */
    GC_disclaim_proc disclaim;
} kinds[KIND_MAX];
static _Atomic unsigned kind_count = FIRST_NEW_KIND;

static bool has_disclaimers;

/* GC_MARK_AND_PUSH filters by these, and the marker has a better filter. */
void *GC_least_plausible_heap_addr = (void *)UNIT_SIZE;
void *GC_greatest_plausible_heap_addr = (void *)REQUEST_MAX;

int GC_gcj_kind;
int GC_gcj_debug_kind;

/* The block whose pointers to itself do not count just now. */
static struct range self;

block_state kind_state(unsigned kind, const char *caller) {
    static const block_state states[] = {NO_SCAN, 0, LASTING, LASTING | NO_SCAN};
    if (UNLIKELY(kind >= LOAD(&kind_count))) libgc_fail(caller, "there is no such kind of object");
    return ALLOCATED | (kind < KIND_TYPED ? states[kind] : CUSTOM | NO_SCAN);
}

struct prefix kind_prefix(unsigned kind, size_t object_size) {
    return (struct prefix){kinds[kind].descriptor + (kinds[kind].adds_size ? round_up(object_size, GRANULE) : 0), kind,
                           0};
}

static void mark_word(uintptr_t word) {
    if (word >= UNIT_SIZE && !range_holds(self, word)) mark_address(word);
}

static void mark_words(struct range range) {
    if (range_size(self) == 0) {
        mark_from_copy(range);
        return;
    }
    for (; range.start + sizeof(any_word) <= range.end; range.start += sizeof(any_word))
        mark_word(*(const any_word *)range.start);
}

static void mark_by_bitmap(struct range object, const GC_word *bitmap, size_t length) {
    for (size_t index = 0; index < min_size(length, range_size(object) / sizeof(any_word)); index++) {
        if (GC_get_bit(bitmap, index)) mark_word(((const any_word *)object.start)[index]);
    }
}

static unsigned procedure_in(GC_descr descriptor) {
    return descriptor >> GC_DS_TAG_BITS & (GC_MAX_MARK_PROCS - 1);
}

static void call_procedure(struct range object, GC_descr descriptor) {
    GC_word environment = descriptor >> (GC_DS_TAG_BITS + GC_LOG_MAX_MARK_PROCS);
    if (procedure_in(descriptor) == LONG_BITMAP_PROCEDURE) {
        const struct long_bitmap *bitmap = (const struct long_bitmap *)environment;
        mark_by_bitmap(object, bitmap->words, bitmap->length);
    } else {
        procedures_call(procedure_in(descriptor), (void *)object.start, environment, mark_words);
    }
}

/* A new object has no pointer to its type yet. */
static GC_descr descriptor_in(struct range object, GC_descr way) {
    if ((GC_signed_word)way >= 0) return *(const any_word *)(object.start + way - GC_DS_PER_OBJECT);
    uintptr_t type = *(const any_word *)object.start;
    return type ? *(const any_word *)(type - (way - GC_DS_PER_OBJECT) - GC_INDIR_PER_OBJ_BIAS) : 0;
}

static void mark_by_descriptor(struct range object, GC_descr descriptor) {
    if ((descriptor & GC_DS_TAGS) == GC_DS_LENGTH) {
        mark_words(range_of((void *)object.start, min_size(descriptor, range_size(object))));
    } else if ((descriptor & GC_DS_TAGS) == GC_DS_PROC) {
        call_procedure(object, descriptor);
    } else {
        for (uint64_t bits = descriptor & ~(GC_descr)GC_DS_TAGS; bits; bits = without_lowest_bit(bits)) {
            uintptr_t place = object.start + (WORD_BITS - 1 - lowest_bit(bits)) * sizeof(any_word);
            if (place + sizeof(any_word) <= object.end) mark_word(*(const any_word *)place);
        }
    }
}

ALWAYS_INLINE void visit_elements(const struct prefix *prefix,
                                  void (*visit)(struct range object, GC_descr descriptor)) {
    struct range rest = {(uintptr_t)(prefix + 1), (uintptr_t)prefix + space_block_at(prefix).size};
    do {
        GC_descr descriptor = prefix->descriptor;
        while ((descriptor & GC_DS_TAGS) == GC_DS_PER_OBJECT)
            descriptor = descriptor_in(rest, descriptor);
        visit(rest, descriptor);
        rest.start += prefix->stride;
    } while (prefix->stride > 0 && range_size(rest) >= prefix->stride);
}

static void scan_custom(void *start) {
    visit_elements(start, mark_by_descriptor);
}

static bool names_program(GC_descr descriptor) {
    return (descriptor & GC_DS_TAGS) == GC_DS_PROC && procedure_in(descriptor) != LONG_BITMAP_PROCEDURE;
}

static void call_if_named(struct range object, GC_descr descriptor) {
    if (names_program(descriptor)) call_procedure(object, descriptor);
}

bool kinds_may_have_procedure(const void *block) {
    GC_descr descriptor = ((const struct prefix *)block)->descriptor;
    return names_program(descriptor) || (descriptor & GC_DS_TAGS) == GC_DS_PER_OBJECT;
}

void kinds_call_procedures(void *block) {
    visit_elements(block, call_if_named);
}

/* Marking may go on to other custom blocks only in mark_finish, so `self` applies to this one alone. */
void kinds_mark_contents(struct collected_block block, bool ignores_self) {
    if (ignores_self) self = range_of(block.start, block.size);
    if (*block.state & CUSTOM) scan_custom(block.start);
    if (!(*block.state & NO_SCAN)) mark_words(range_of(block.start, block.size));
    self = (struct range){0, 0};
}

void kinds_allow_prefixes(void) {
    static _Atomic bool are_allowed;
    if (LIKELY(LOAD_ACQUIRE(&are_allowed))) return;
    libgc_enter();
    mark_allow_custom_blocks(scan_custom);
    STORE_RELEASE(&are_allowed, true);
    libgc_leave();
}

void GC_register_disclaim_proc(int kind, GC_disclaim_proc disclaim, int keeps_contents) {
    if (!(kind_state((unsigned)kind, __func__) & CUSTOM)) libgc_fail(__func__, "that is not a kind of the program's");
    libgc_enter();
    kinds[kind].disclaim = disclaim;
    kinds[kind].keeps_contents = keeps_contents;
    has_disclaimers = true;
    libgc_leave();
}

bool kinds_have_disclaimers(void) {
    return has_disclaimers;
}

void kinds_keep_contents(void *block, void *unused) {
    (void)unused;
    if (kinds[((const struct prefix *)block)->kind].keeps_contents) kinds_mark_contents(space_block_at(block), false);
}

void kinds_ask_disclaimer(void *block, void *unused) {
    (void)unused;
    struct prefix *prefix = block;
    GC_disclaim_proc disclaim = kinds[prefix->kind].disclaim;
    if (disclaim && !(*space_block_at(block).state & MARKED) && disclaim(prefix + 1)) mark_address((uintptr_t)block);
}

/* Free blocks are known by their states, so the lists stay empty. */
void **GC_new_free_list_inner(void) {
    void **lists = metadata_allocate(FREE_LIST_COUNT * sizeof *lists);
    if (!lists) libgc_fail(__func__, "there is no memory");
    return lists;
}

void **GC_new_free_list(void) {
    GC_init();
    return GC_new_free_list_inner();
}

/* Every block is cleared. */
unsigned GC_new_kind_inner(void **free_lists, GC_word descriptor, int adds_size, int clears) {
    (void)free_lists, (void)clears;
    unsigned kind = LOAD(&kind_count);
    if (kind == KIND_MAX) libgc_fail("GC_new_kind", "there are too many kinds");
    kinds[kind] = (struct kind){.descriptor = descriptor, .adds_size = adds_size};
    STORE(&kind_count, kind + 1);
    return kind;
}

unsigned GC_new_kind(void **free_lists, GC_word descriptor, int adds_size, int clears) {
    libgc_enter();
    unsigned kind = GC_new_kind_inner(free_lists, descriptor, adds_size, clears);
    libgc_leave();
    return kind;
}

/* With no memory for a long bitmap, every word of it counts. */
GC_descr GC_make_descriptor(const GC_word *bitmap, size_t length) {
    GC_init();
    while (length > 0 && !GC_get_bit(bitmap, length - 1))
        length--;
    if (length <= SHORT_BITMAP_MAX) {
        GC_descr descriptor = GC_DS_BITMAP;
        for (size_t index = 0; index < length; index++)
            descriptor |= GC_get_bit(bitmap, index) << (WORD_BITS - 1 - index);
        return descriptor;
    }
    size_t size = round_up(length, WORD_BITS) / 8;
    struct long_bitmap *copy = metadata_allocate(sizeof *copy + size);
    if (!copy) return length * sizeof(GC_word);
    copy->length = length;
    __builtin_memcpy(copy->words, bitmap, size);
    return GC_MAKE_PROC(LONG_BITMAP_PROCEDURE, (GC_word)copy);
}

void *GC_malloc_explicitly_typed(size_t size, GC_descr descriptor) {
    return allocate_with_prefix(size, (struct prefix){descriptor, KIND_TYPED, 0});
}

void *GC_malloc_explicitly_typed_ignore_off_page(size_t size, GC_descr descriptor) {
    return GC_malloc_explicitly_typed(size, descriptor);
}

void *GC_calloc_explicitly_typed(size_t count, size_t size, GC_descr descriptor) {
    size_t bytes = 0;
    if (__builtin_mul_overflow(count, size, &bytes)) bytes = SIZE_MAX;
    return allocate_with_prefix(bytes, (struct prefix){descriptor, KIND_TYPED, size % REQUEST_MAX});
}

/* An object's first word leads to its type, whose second word is its descriptor. */
void GC_init_gcj_malloc(int index, void *procedure) {
    if (index < 0 || index >= GC_MAX_MARK_PROCS || index == LONG_BITMAP_PROCEDURE)
        libgc_fail(__func__, "that number of a mark procedure is not supported");
    libgc_enter();
    if (!GC_gcj_kind) {
        GC_word way = (GC_word) - (GC_signed_word)(sizeof(GC_word) + GC_INDIR_PER_OBJ_BIAS) | GC_DS_PER_OBJECT;
        GC_gcj_kind = GC_gcj_debug_kind = (int)GC_new_kind_inner(NULL, way, false, true);
        procedures_set_reserved((unsigned)index, (GC_mark_proc)procedure);
    }
    libgc_leave();
}

void *GC_gcj_malloc(size_t size, void *type) {
    if (!GC_gcj_kind) libgc_fail(__func__, "GC_init_gcj_malloc has not been called");
    void **object = GC_malloc_kind(size, GC_gcj_kind);
    if (object) *object = type;
    return object;
}

void *GC_gcj_malloc_ignore_off_page(size_t size, void *type) {
    return GC_gcj_malloc(size, type);
}
