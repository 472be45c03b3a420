/* A heap, a type and some precise roots for the tests.
 *
 * Any word on the stack keeps its object alive and in place. So a test that expects a death or a move never holds an
 * object itself: it names roots by number, leaves the handling to functions that are not inlined, and collects with
 * `collect`, which first wipes their frames. */
#pragma once

#include <errno.h>

#include "gc/witness.h"
#include "pacmalloc_managed.h"

struct node {
    struct node *left;
    size_t number;
    struct node *right;
    struct node *more[];
};

enum { ROOT_COUNT = 64 };

/* What a node takes, with its header, and what a large object takes beyond the manual's rule. */
enum { NODE_BYTES = 32, TRAILER_BYTES = 16 };

/* Counts of trailing children: for a small object, the largest such, the least large one, and two larger. */
static const size_t sample_widths[] = {0, 1020, 1021, 10000, 700000};

static const enum pac_managed_collection major_kinds[] = {PAC_MANAGED_FULL, PAC_MANAGED_COMPACT, PAC_MANAGED_REORDER};

/* The flags for each way of running major collections. */
static const unsigned major_modes[] = {0, PAC_MANAGED_COLLECTOR_THREAD, PAC_MANAGED_INCREMENTAL_COPYING};

extern const struct pac_type *node_type;
extern struct pac_managed_heap *heap;
extern _Thread_local struct pac_managed_thread *self;
extern _Thread_local struct node **roots;

/* Takes the options' designated initializers. It destroys the last heap, if there is one, and attaches the caller. */
#define OPEN_HEAP(...) open_heap((struct pac_managed_options){__VA_ARGS__})
void open_heap(struct pac_managed_options options);
void close_heap(void);

/* Sets `self`, and gives the thread empty `roots`. */
void attach(void);
void detach(void);

/* The root finder that `attach` sets. Its data is the thread's `roots`. */
void report_roots(struct pac_managed_thread *thread, void *data);

struct pac_managed_stats heap_stats(void);
void assert_consistent(void);
void collect_and_check(enum pac_managed_collection kind);

ALWAYS_INLINE void collect(enum pac_managed_collection kind) {
    wipe_stack();
    collect_and_check(kind);
}

/* What a full collection reaches. */
ALWAYS_INLINE size_t live_bytes(void) {
    collect(PAC_MANAGED_FULL);
    return heap_stats().live_bytes;
}

/* Runs one slice, and returns whether a major collection has ended since there were `majors`. */
bool slice_ends_cycle(uint64_t majors);

/* Runs slices until a major collection ends. */
void finish_cycle(void);

/* Allocates that much garbage. */
void churn(size_t bytes);

struct node *make_node(size_t number, size_t width);

static inline struct node *get(struct node *const *place) {
    return (struct node *)pac_managed_load(self, place);
}

static inline void set(struct node *node, struct node **place, const void *value) {
    pac_managed_store(self, node, place, (uintptr_t)value);
}

/* The shared root's child. */
struct node *get_shared(void);
void set_shared(struct node *node);

/* The rest take the numbers of roots. */

void root_new(size_t root, size_t number, size_t width);
void root_copy(size_t to, size_t from);
void root_set_left(size_t parent, size_t child);
void root_get_left(size_t child, size_t parent);
void root_pin(size_t root, bool is_pinned);
void root_finalize(size_t root);
void root_publish(size_t root);
void root_from_shared(size_t root);
size_t root_hash(size_t root);
size_t number_at(size_t root);

/* The hidden address. */
uintptr_t place_of(size_t root);

/* Returns whether there was one. */
bool root_from_finalized(size_t root);

void root_ephemeron(size_t root, size_t key, size_t value);

/* Returns false if the key has died. */
bool root_from_ephemeron(size_t key, size_t value, size_t ephemeron);
bool key_is_alive(size_t ephemeron);

/* A list is linked through `left`, and numbered from its length down to 1. */
void root_list(size_t root, size_t length);
void assert_list(size_t root, size_t length);
struct node *last_of(struct node *list);

/* Keeps each node of a list but the first with a chance of one in `odds`. Returns the sum of the numbers kept. */
size_t thin_list(size_t root, size_t odds);
size_t sum_of_list(size_t root);
