#include "procedures.h"

#include "gc/space/space.h"
#include "kinds.h"
#include "table.h"

/* More objects than this would make the pause long, and are hardly all within reach of the search. */
#define SOUGHT_MAX 4096

static GC_mark_proc procedures[GC_MAX_MARK_PROCS];
static unsigned procedure_count = GC_RESERVED_MARK_PROCS;
static bool has_procedures;
static bool has_run;

/* Takes what the running procedure pushes. Null if none runs. */
static void (*receiver)(struct range words);

/* Stands in for it while they are called ahead. */
static void (*keeper)(struct range words);
static bool is_in_snapshot;

/* Each object that may have a procedure is either a key of `sought`, or its block is in `found`. */
static struct {
    struct table sought;
    struct scratch found;
    bool is_whole;
} search;

unsigned GC_new_proc_inner(GC_mark_proc procedure) {
    if (procedure_count == GC_MAX_MARK_PROCS) libgc_fail("GC_new_proc", "there are too many mark procedures");
    has_procedures = true;
    procedures[procedure_count] = procedure;
    return procedure_count++;
}

unsigned GC_new_proc(GC_mark_proc procedure) {
    libgc_enter();
    unsigned index = GC_new_proc_inner(procedure);
    libgc_leave();
    return index;
}

void procedures_set_reserved(unsigned index, GC_mark_proc procedure) {
    procedures[index] = procedure;
    has_procedures |= procedure != NULL;
}

/* A procedure only passes the mark stack on, so any address will do for it. */
void procedures_call(unsigned index, void *object, GC_word environment, void (*mark)(struct range words)) {
    static struct GC_ms_entry stack[2];
    if (!procedures[index] || is_in_snapshot) return;
    has_run = true;
    receiver = keeper ? keeper : mark;
    procedures[index](object, stack, stack + 1, environment);
    receiver = NULL;
}

bool procedures_push(struct range words) {
    if (receiver && range_size(words) > 0) receiver(words);
    return receiver;
}

struct GC_ms_entry *GC_mark_and_push(void *object, struct GC_ms_entry *top, struct GC_ms_entry *limit, void **source) {
    (void)limit, (void)source;
    GC_push_all_eager((void *)&object, (void *)(&object + 1));
    return top;
}

static void note_found(void *block) {
    void **slot = scratch_append(&search.found, sizeof *slot);
    if (slot) *slot = block;
    search.is_whole &= slot != NULL;
}

static void seek_if_with_procedure(void *block) {
    if (!search.is_whole || !kinds_may_have_procedure(block)) return;
    if (*space_block_at(block).state & LASTING) {
        note_found(block);
    } else {
        search.is_whole = search.sought.count < SOUGHT_MAX && table_add(&search.sought, (struct prefix *)block + 1);
    }
}

static void search_in(struct range range) {
    const any_word *word = (const any_word *)round_up(range.start, sizeof *word);
    for (; search.sought.count > 0 && (uintptr_t)(word + 1) <= range.end; word++) {
        struct record *record = *word % GRANULE == 0 ? table_find(&search.sought, (void *)*word) : NULL;
        if (!record) continue;
        note_found((struct prefix *)record->key - 1);
        table_remove(&search.sought, record);
    }
}

/* libgc's interface lets a collector scan an object word by word in place of calling its procedure. */
static bool find_all(const struct scratch *ranges) {
    table_clear(&search.sought);
    search.found.length = 0;
    search.is_whole = true;
    if (has_procedures) space_visit_custom(seek_if_with_procedure);
    if (!search.is_whole) return false;
    FOR_EACH (const struct range, range, ranges)
        search_in(*range);
    for (size_t index = 0; index < SCRATCH_COUNT(void *, &search.found); index++) {
        struct collected_block block = space_block_at(SCRATCH_FIRST(void *, &search.found)[index]);
        search_in(range_of(block.start, block.size));
    }
    return search.is_whole && search.sought.count == 0;
}

bool procedures_call_ahead(const struct scratch *ranges, void (*keep)(struct range words)) {
    if (!find_all(ranges)) return false;
    keeper = keep;
    for (size_t index = 0; index < SCRATCH_COUNT(void *, &search.found); index++)
        kinds_call_procedures(SCRATCH_FIRST(void *, &search.found)[index]);
    keeper = NULL;
    is_in_snapshot = true;
    return true;
}

bool procedures_are_being_called_ahead(void) {
    return keeper;
}

void procedures_end_pause(void) {
    is_in_snapshot = false;
}

bool procedures_take_has_run(void) {
    bool result = has_run;
    has_run = false;
    return result;
}
