/* What sliding and reordering share. Both run with every mutator stopped, just after a whole cycle, when all objects
 * are old and black. Each works out where every object goes, has all references rewritten, and then moves them. */
#pragma once

#include "managed/space/roots.h"
#include "managed/space/units.h"

struct relocation {
    struct mutator *mutator; /* the one that has stopped the others */
    struct list units;       /* all of the heap's, in address order */
    struct range_list roots; /* the precise ones, each word once */
};

/* Takes every unit, and puts STAYS on each object that must not move. */
struct relocation relocation_begin(struct mutator *mutator);

void relocation_visit_roots(const struct relocation *relocation, slot_visitor *visit, void *context);

/* Rewrites each root and child exactly once. */
typedef char *relocator(char *object, void *context);
void relocation_rewrite(const struct relocation *relocation, relocator *new_address, void *context);

/* Gives the units back to the heap. With `discards`, the pages in their holes go to the kernel. */
void relocation_end(struct relocation *relocation, bool discards);

/* Slides the objects towards the lowest addresses, in their order. It needs no memory. */
void slide(struct relocation *relocation);

/* Puts them in depth-first order, in the units that they are in, or with `vacates` in others. False, with nothing
 * moved, if memory is short. */
bool reorder(struct relocation *relocation, bool vacates);
