#include "procedures.h"

#include <string.h>

#include "table.h"

static GC_mark_proc procedures[GC_MAX_MARK_PROCS];
static unsigned procedure_count = GC_RESERVED_MARK_PROCS;
static bool has_procedures;
static bool has_queried;

static enum { CALLING, RECORDING, REPLAYING } mode;

/* Takes what the running procedure pushes. Null if none runs. */
static void (*receiver)(struct range words);

/* A record's key is the object, its value the offset of its first word, and its flags the number of them. */
static struct table objects;
static struct scratch pushed;
static bool is_whole;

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
static void call(unsigned index, void *object, GC_word environment, void (*receive)(struct range words)) {
    static struct GC_ms_entry stack[2];
    receiver = receive;
    procedures[index](object, stack, stack + 1, environment);
    receiver = NULL;
}

static void keep_words(struct range words) {
    void *copy = scratch_append(&pushed, range_size(words));
    if (copy) memcpy(copy, (void *)words.start, range_size(words));
    is_whole &= copy != NULL;
}

static void record_call(unsigned index, void *object, GC_word environment) {
    size_t offset = pushed.length;
    call(index, object, environment, keep_words);
    size_t count = (pushed.length - offset) / sizeof(any_word);
    if (count == 0) return;
    struct record *record = count <= UINT32_MAX ? table_add(&objects, object) : NULL;
    if (record) *record = (struct record){(uintptr_t)object, (void *)offset, NULL, (unsigned)count};
    is_whole &= record != NULL;
}

void procedures_call(unsigned index, void *object, GC_word environment, void (*mark)(struct range words)) {
    if (!procedures[index]) return;
    if (mode == CALLING) call(index, object, environment, mark);
    if (mode == RECORDING) record_call(index, object, environment);
    const struct record *record = mode == REPLAYING ? table_find(&objects, object) : NULL;
    if (record) mark(range_of(pushed.bytes + (size_t)record->value, record->flags * sizeof(any_word)));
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

bool procedures_record(void (*call_all)(void)) {
    is_whole = true;
    mode = RECORDING;
    if (has_procedures) call_all();
    mode = REPLAYING;
    return is_whole && !has_queried;
}

void procedures_end_pause(void) {
    mode = CALLING;
    pushed.length = 0;
    table_clear(&objects);
}

void procedures_note_query(void) {
    if (receiver) has_queried = true;
}

bool procedures_can_be_recorded(void) {
    return !has_queried;
}
