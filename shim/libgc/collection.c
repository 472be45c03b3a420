#include "collection.h"

#include "blocks.h"
#include "finalization.h"
#include "gc/allocate.h"
#include "gc/collect.h"
#include "gc/mark/markers.h"
#include "gc/roots/client.h"
#include "gc/space/pacing.h"
#include "gc/space/space.h"
#include "heap/heap.h"
#include "heap/pages/footprint.h"
#include "heap/slow/settings.h"
#include "links.h"
#include "os/clock.h"
#include "os/output.h"
#include "os/static_data.h"
#include "procedures.h"
#include "roots.h"
#include "threads.h"

/* Per cent by which the heap may outgrow the live data, at the default divisor. The process is then about as large
 * as on libgc. */
#define OVERHEAD 90

/* Finalizers often close files. So a heap of less than SMALL_HEAP_MAX that has gained this many is collected once it
 * has allocated half its live data, and at least the second number of bytes. */
#define NEW_FINALIZERS_MAX 128
#define SMALL_BUDGET_MIN (512 * KIB)
#define SMALL_HEAP_MAX (4 * MIB)

/* A cycle clears no link. A full stop follows one that has kept this share of the live bytes for links alone, or has
 * put off NEW_FINALIZERS_MAX finalizers. It also follows so many in a row, for a program that waits for a link to go.
 */
#define POSTPONED_SHARE 16
#define POSTPONING_CYCLES_MAX 16

/* A weak table holds each value by a plain pointer until its key's link is cleared, and no marking can tell such bytes
 * from live ones. Paced as live, they buy room for ever more of themselves. So while links are losing their objects,
 * collections are full stops if the live bytes have risen by the share above, and until they fall by less than this. */
#define SETTLED_SHARE 64

/* Bytes that a link takes in its table, which is a quarter to three quarters full. */
#define LINK_BYTES 64

/* Leaks that are named, in one collection. */
#define LEAKS_NAMED_MAX 40

GC_word GC_gc_no;
int GC_dont_gc;

static _Atomic bool has_lasting_blocks;
static _Atomic size_t finalizers_before; /* that the last collection left */
static bool logs_each;
static struct collection_totals totals;
static bool is_in_cycle; /* from the stop until the verdict is carried out */

static struct {
    unsigned cycles;
    size_t least_bytes; /* that were live, in those cycles and the collection before them */
    bool is_too_much;
} postponed;

/* This layer's part of a verdict. */
struct findings {
    struct word_span to_finalize;
    struct word_span dangling_links;
    size_t cleared_links;
    size_t kept_links; /* that a full stop might have cleared; the rest is what only they lead to */
    size_t kept_finalizers;
    size_t kept_bytes;
};

/* What stands in for the default stop function, in a collection that the thread has asked for. */
static THREAD_LOCAL GC_stop_func own_stop_function;

static void tell(GC_EventType event) {
    if (GC_get_on_collection_event()) GC_get_on_collection_event()(event);
}

static bool allows_collection(void) {
    if (GC_dont_gc || (!own_stop_function && GC_get_disable_automatic_collection())) return false;
    return !(own_stop_function ? own_stop_function : GC_get_stop_func())();
}

/* A disclaim procedure has to be told of each death before the program goes on. */
static bool allows_concurrent_cycle(bool is_asked_for) {
    if (kinds_have_disclaimers() || GC_find_leak) return false;
    return links_total() == 0 || !(is_asked_for || postponed.is_too_much);
}

static void at_stop(void) {
    is_in_cycle = false;
    tell(GC_EVENT_POST_STOP_WORLD);
    tell(GC_EVENT_MARK_START);
    roots_ask_program();
}

static bool prepare_snapshot(void) {
    is_in_cycle = true;
    links_note_snapshot();
    return roots_ask_procedures();
}

struct pause {
    bool (*run)(const void *live_stack);
    const void *live_stack;
    bool result;
};

static void run_pause(void *context) {
    struct pause *pause = context;
    roots_note_static_data();
    tell(GC_EVENT_PRE_STOP_WORLD);
    pause->result = pause->run(pause->live_stack);
    roots_end_pause();
}

/* A mark procedure may tell by the collection's number what it has pushed already. So a marking that has called one
 * uses up its number, though it came to no verdict. */
static bool surround(bool (*run)(const void *live_stack), const void *live_stack) {
    static const GC_EventType after[] = {GC_EVENT_MARK_END,      GC_EVENT_PRE_START_WORLD, GC_EVENT_POST_START_WORLD,
                                         GC_EVENT_RECLAIM_START, GC_EVENT_RECLAIM_END,     GC_EVENT_END};
    struct pause pause = {run, live_stack, false};
    uint64_t start = os_nanoseconds();
    if (procedures_take_has_run()) GC_gc_no++;
    tell(GC_EVENT_START);
    if (GC_get_start_callback()) GC_get_start_callback()();
    collection_update_pacing();
    os_hold_objects(run_pause, &pause);
    totals.pause_ns += os_nanoseconds() - start;
    for (size_t index = 0; index < COUNT_OF(after); index++)
        tell(after[index]);
    return pause.result;
}

/* The verdict's words serve for the list meanwhile. */
static void visit_unmarked(struct verdict *verdict, unsigned flag, void (*visit)(void *block, void *context),
                           void *context) {
    struct block_set set;
    uint64_t *end = verdict->end;
    space_list(verdict, &set, flag);
    space_visit_set(&set, visit, context);
    verdict->end = end;
}

static void mark_block(void *block, void *unused) {
    (void)unused;
    mark_address((uintptr_t)block);
}

static void name_leak(void *start, void *count) {
    if (++*(size_t *)count > LEAKS_NAMED_MAX) return;
    struct collected_block block = space_block_at(start);
    struct text line = {0};
    text_add(&line, "leaked object at ");
    text_add_address(&line, block.start + prefix_size(*block.state));
    text_add(&line, ", of about ");
    text_add_size(&line, block.size - prefix_size(*block.state));
    os_print_line(&line);
}

static void report_leaks(struct verdict *verdict) {
    size_t count = 0;
    visit_unmarked(verdict, ALLOCATED, name_leak, &count);
    if (count == 0) return;
    struct text line = {0};
    text_add(&line, "leaked objects in all: ");
    text_add_number(&line, count);
    os_print_line(&line);
}

/* If the threads have got away the verdict will be dropped, and so no link may go. */
static void judge_in_stop(struct verdict *verdict, struct findings *findings) {
    bool clears_links = links_total() > 0 && world_is_still_stopped();
    if (clears_links) findings->cleared_links = links_clear_short();
    if (finalization_count() > 0) findings->to_finalize = finalization_judge(verdict);
    if (kinds_have_disclaimers() && world_is_still_stopped()) {
        visit_unmarked(verdict, CUSTOM, kinds_ask_disclaimer, NULL);
        mark_finish();
    }
    if (clears_links) findings->cleared_links += links_clear_long();
    if (GC_find_leak) report_leaks(verdict);
}

/* What a link leads to may be in use again by now, so it is kept before any finalizer is thought of. */
static void judge_in_snapshot(struct verdict *verdict, struct findings *findings) {
    if (links_total() > 0) {
        size_t live_bytes = mark_live_bytes();
        size_t finalizers = finalization_count_unmarked();
        findings->kept_links = links_keep_objects();
        findings->kept_finalizers = finalizers - finalization_count_unmarked();
        findings->kept_bytes = mark_live_bytes() - live_bytes;
        verdict->lingering_bytes += findings->kept_bytes;
    }
    if (finalization_count() > 0) findings->to_finalize = finalization_judge(verdict);
    findings->dangling_links = links_list_dangling(verdict);
}

static void judge(struct verdict *verdict) {
    struct findings *findings = verdict->for_client = (void *)verdict->end;
    *findings = (struct findings){0};
    verdict->end += sizeof *findings / sizeof *verdict->end;
    if (LOAD(&has_lasting_blocks)) visit_unmarked(verdict, LASTING, mark_block, NULL);
    threads_mark_results();
    finalization_mark_roots();
    if (kinds_have_disclaimers()) visit_unmarked(verdict, CUSTOM, kinds_keep_contents, NULL);
    mark_finish();
    (is_in_cycle ? judge_in_snapshot : judge_in_stop)(verdict, findings);
}

static size_t verdict_words(void) {
    return sizeof(struct findings) / sizeof(uint64_t) + finalization_count() + links_total();
}

static bool may_have_weak_garbage(const struct findings *findings, size_t lasting_bytes) {
    size_t before = postponed.least_bytes;
    if (lasting_bytes > before + before / POSTPONED_SHARE) return findings->kept_links + findings->cleared_links > 0;
    return lasting_bytes < before - before / SETTLED_SHARE && findings->cleared_links > 0;
}

static void note_postponed(const struct findings *findings, const struct verdict *verdict) {
    size_t lasting_bytes = verdict->live_bytes - verdict->lingering_bytes;
    postponed.cycles = findings->kept_links > 0 ? postponed.cycles + 1 : 0;
    postponed.is_too_much =
        postponed.cycles >= POSTPONING_CYCLES_MAX || findings->kept_finalizers >= NEW_FINALIZERS_MAX ||
        findings->kept_bytes + findings->kept_links * LINK_BYTES > verdict->live_bytes / POSTPONED_SHARE ||
        may_have_weak_garbage(findings, lasting_bytes);
    postponed.least_bytes = postponed.cycles > 0 ? min_size(postponed.least_bytes, lasting_bytes) : lasting_bytes;
}

static void log_collection(const struct verdict *verdict) {
    struct text line = {0};
    text_add(&line, "collection ");
    text_add_number(&line, GC_gc_no);
    text_add(&line, ": heap ");
    text_add_size(&line, pacing_heap_bytes());
    text_add(&line, ", live ");
    text_add_size(&line, verdict->live_bytes);
    text_add(&line, ", marked in ");
    text_add_number(&line, verdict->marking_ns / MILLISECOND);
    text_add(&line, is_in_cycle ? " ms beside the program" : " ms");
    os_print_line(&line);
}

static void carry_out(const struct verdict *verdict) {
    GC_gc_no++;
    procedures_take_has_run();
    totals = (struct collection_totals){totals.allocated + pacing_allocated_bytes(), pacing_reclaimed_bytes(),
                                        bytes_freed_explicitly(), verdict->live_bytes, totals.pause_ns};
    const struct findings *findings = verdict->for_client;
    finalization_enqueue(findings->to_finalize);
    links_forget(findings->dangling_links);
    note_postponed(findings, verdict);
    STORE(&finalizers_before, finalization_count());
    if (logs_each) log_collection(verdict);
}

void collection_start(void) {
    static const struct gc_client client = {
        .lock = &libgc_lock,
        .allows_collection = allows_collection,
        .allows_concurrent_cycle = allows_concurrent_cycle,
        .surround = surround,
        .at_stop = at_stop,
        .prepare_snapshot = prepare_snapshot,
        .find_roots = roots_list,
        .judge = judge,
        .verdict_words = verdict_words,
        .carry_out = carry_out,
    };
    gc_client = &client;
}

/* gc_overhead is the user's word, and the divisor only the program's. */
void collection_update_pacing(void) {
    size_t overhead = OVERHEAD * DEFAULT_DIVISOR / max_size(GC_free_space_divisor, 1);
    pacing_set_overhead(settings.options.gc_overhead ? settings.options.gc_overhead : (unsigned)max_size(overhead, 1));
}

void collection_expand_to(size_t bytes) {
    if (!settings.options.gc_overhead) pacing_raise_floor(bytes);
}

/* No memory is taken until it is used. */
int GC_expand_hp(size_t bytes) {
    libgc_enter();
    size_t size = GC_get_heap_size();
    bool fits = bytes <= excess_over(min_size(footprint.limit, REQUEST_MAX), size);
    if (fits) collection_expand_to(size + bytes);
    libgc_leave();
    return fits;
}

void collection_log_each(void) {
    logs_each = true;
}

void collection_expect_lasting_blocks(void) {
    if (UNLIKELY(!LOAD(&has_lasting_blocks))) STORE(&has_lasting_blocks, true);
}

static void tell_of_resize(void) {
    static size_t told;
    libgc_enter();
    size_t size = GC_get_heap_size();
    if (size != told && GC_on_heap_resize) GC_on_heap_resize(told = size);
    libgc_leave();
}

static bool has_many_new_finalizers(void) {
    return finalization_count() >= LOAD(&finalizers_before) + NEW_FINALIZERS_MAX && !GC_dont_gc &&
           totals.live_bytes < SMALL_HEAP_MAX &&
           pacing_allocated_bytes() >= max_size(totals.live_bytes / 2, SMALL_BUDGET_MIN);
}

void collection_catch_up(void) {
    if (UNLIKELY(has_many_new_finalizers())) {
        STORE(&finalizers_before, finalization_count());
        collect(BECAUSE_DUE);
    }
    if (UNLIKELY(GC_on_heap_resize)) tell_of_resize();
    finalization_catch_up();
}

struct collection_totals collection_totals(void) {
    return totals;
}

static bool collect_now(GC_stop_func stop_function, bool trims) {
    GC_init();
    own_stop_function = stop_function;
    bool has_collected = collect(BECAUSE_ASKED);
    own_stop_function = NULL;
    if (trims) heap_trim(false);
    if (has_collected) collection_catch_up();
    return has_collected;
}

int never_stop(void) {
    return 0;
}

void GC_gcollect(void) {
    collect_now(GC_get_stop_func(), GC_get_force_unmap_on_gcollect());
}

void GC_gcollect_and_unmap(void) {
    collect_now(never_stop, true);
}

/* The function is asked once, before the collection starts. */
int GC_try_to_collect(GC_stop_func stop_function) {
    return collect_now(stop_function, GC_get_force_unmap_on_gcollect());
}

/* Collects if that is due. Nothing is ever left half done for the program to finish. */
int GC_collect_a_little(void) {
    GC_init();
    gc_make_room(0);
    collection_catch_up();
    return 0;
}

void GC_disable(void) {
    libgc_enter();
    GC_dont_gc++;
    libgc_leave();
}

void GC_enable(void) {
    libgc_enter();
    GC_dont_gc--;
    libgc_leave();
}

int GC_is_disabled(void) {
    return GC_dont_gc != 0;
}

GC_word GC_get_gc_no(void) {
    return GC_gc_no;
}
