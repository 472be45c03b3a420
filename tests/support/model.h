/* A model of what the heap owes a program. Each slot holds a block and knows every byte that should be in it, and each
 * step makes one call and checks the result. Any difference ends the process. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct heap_calls {
    void *(*malloc)(size_t size);
    void *(*calloc)(size_t count, size_t size);
    void *(*realloc)(void *block, size_t size);
    void *(*aligned_alloc)(size_t alignment, size_t size);
    void (*free)(void *block);
    size_t (*usable_size)(void *block);
};

extern const struct heap_calls calls_of_process;
extern const struct heap_calls calls_of_pacmalloc;

struct slot {
    unsigned char *block; /* null for none */
    size_t size;          /* all that the heap says is usable */
    size_t shadow;        /* where its bytes begin in the model's noise */
};

struct model {
    const struct heap_calls *calls;
    bool may_fail;      /* with ENOMEM */
    size_t touched_max; /* bytes of each block that are read and written, or 0 for all */
    size_t failures;
};

/* Call once, before any thread uses a model. */
void model_set_up(void);

/* A size below 2^`bits`, with every magnitude about as likely, and a liking for the edges of powers of two. */
size_t model_size(uint64_t *random, unsigned bits);

/* `choice` picks the call; any number will do. */
void model_step(struct model *model, struct slot *slot, uint64_t choice, size_t size);

enum model_call { MODEL_MALLOC, MODEL_CALLOC, MODEL_ALIGNED };

/* One call each, on an empty slot and on a full one. `choice` picks the contents, and the alignment if there is one. */
void model_allocate(struct model *model, struct slot *slot, enum model_call call, uint64_t choice, size_t size);
void model_resize(struct model *model, struct slot *slot, uint64_t choice, size_t size);

void model_verify(const struct slot *slot);
void model_free(const struct model *model, struct slot *slot);

/* Runs the consistency checker of every heap structure. */
void model_check_heap(void);

/* Makes `steps` random steps over slots of its own, with the checker along the way, and frees everything. */
void model_run(struct model *model, uint64_t seed, size_t steps, unsigned size_bits);
