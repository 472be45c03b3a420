#include "support/model.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
#include "pacmalloc.h"
#include "support/random.h"

/* Bytes. A prime, so that a block's contents repeat at no distance that the heap is likely to confuse. */
#define NOISE_SIZE 65521

#define RUN_SLOTS 512
#define STEPS_PER_CHECK 256

/* No call sets this, so it shows whether errno was left alone. */
#define UNTOUCHED_ERRNO EDOM

const struct heap_calls calls_of_process = {malloc, calloc, realloc, aligned_alloc, free, malloc_usable_size};
const struct heap_calls calls_of_pacmalloc = {pac_malloc,        pac_calloc, pac_realloc,
                                              pac_aligned_alloc, pac_free,   pac_usable_size};

static unsigned char noise[NOISE_SIZE];
static const unsigned char zeroes[NOISE_SIZE];

static void require(bool condition, const char *fault) {
    if (condition) return;
    fprintf(stderr, "model: %s\n", fault);
    abort();
}

void model_set_up(void) {
    uint64_t random = 0;
    for (size_t index = 0; index < NOISE_SIZE; index++)
        noise[index] = (unsigned char)random_next(&random);
}

size_t model_size(uint64_t *random, unsigned bits) {
    size_t magnitude = (size_t)1 << random_between(random, 3, bits);
    if (random_below(random, 8) == 0) return excess_over(magnitude / 2 + random_below(random, 48), 32);
    return random_below(random, magnitude);
}

static bool matches(const unsigned char *block, size_t size, const unsigned char *source, size_t offset) {
    for (size_t length = 0; size > 0; block += length, size -= length, offset = 0) {
        length = min_size(size, NOISE_SIZE - offset);
        if (memcmp(block, source + offset, length) != 0) return false;
    }
    return true;
}

static void fill(const struct slot *slot) {
    size_t offset = slot->shadow;
    for (size_t done = 0, length = 0; done < slot->size; done += length, offset = 0) {
        length = min_size(slot->size - done, NOISE_SIZE - offset);
        memcpy(slot->block + done, noise + offset, length);
    }
}

void model_verify(const struct slot *slot) {
    require(!slot->block || matches(slot->block, slot->size, noise, slot->shadow), "a live block has changed");
}

void model_free(const struct model *model, struct slot *slot) {
    model_verify(slot);
    errno = UNTOUCHED_ERRNO;
    model->calls->free(slot->block);
    require(errno == UNTOUCHED_ERRNO, "free changed errno");
    *slot = (struct slot){0};
}

static size_t touched_part(const struct model *model, size_t size) {
    return model->touched_max ? min_size(size, model->touched_max) : size;
}

/* Puts the result of a call in the slot, or leaves the slot as it was if the call failed. */
static void adopt(struct model *model, struct slot *slot, void *block, size_t size, uint64_t choice) {
    if (!block) {
        require(model->may_fail, "an allocation failed");
        require(errno == ENOMEM, "a failure did not set ENOMEM");
        model->failures++;
        model_verify(slot);
        return;
    }
    require(errno == UNTOUCHED_ERRNO, "a call that succeeded changed errno");
    require(is_aligned(block, _Alignof(max_align_t)), "a block is misaligned");
    *slot = (struct slot){block, model->calls->usable_size(block), hash_to_bits(choice, 32) % NOISE_SIZE};
    require(slot->size >= size, "a block is too short");
    /* The heap treats a long block differently once its kind has looked sparse. */
    if (size >= 256 * KIB && hash_to_bits(choice, 2) == 0) slot->size = size / 4;
    slot->size = touched_part(model, slot->size);
    fill(slot);
}

void model_allocate(struct model *model, struct slot *slot, enum model_call call, uint64_t choice, size_t size) {
    void *block = NULL;
    errno = UNTOUCHED_ERRNO;
    if (call == MODEL_ALIGNED) {
        size_t alignment = (size_t)1 << (choice / 8 % min_size(highest_bit(size | 1) + 4, 23));
        block = model->calls->aligned_alloc(alignment, size);
        require(is_aligned(block, alignment), "an aligned block is misaligned");
    } else if (call == MODEL_CALLOC) {
        block = model->calls->calloc(size, 1);
        require(!block || matches(block, touched_part(model, size), zeroes, 0), "calloc gave a byte that is not zero");
    } else {
        block = model->calls->malloc(size);
    }
    adopt(model, slot, block, size, choice);
}

void model_resize(struct model *model, struct slot *slot, uint64_t choice, size_t size) {
    model_verify(slot);
    errno = UNTOUCHED_ERRNO;
    size = max_size(size, 1);
    unsigned char *block = model->calls->realloc(slot->block, size);
    require(!block || matches(block, min_size(size, slot->size), noise, slot->shadow), "realloc lost a byte");
    adopt(model, slot, block, size, choice);
}

void model_step(struct model *model, struct slot *slot, uint64_t choice, size_t size) {
    if (!slot->block) {
        enum model_call call = choice % 8 == 0 ? MODEL_ALIGNED : choice % 8 < 3 ? MODEL_CALLOC : MODEL_MALLOC;
        model_allocate(model, slot, call, choice, size);
    } else if (choice % 8 < 3) {
        size_t nearby = slot->size - slot->size / 8 + choice / 16 % (slot->size / 4 + 64);
        model_resize(model, slot, choice, choice / 8 % 2 == 0 ? nearby : size);
    } else {
        model_free(model, slot);
    }
}

void model_check_heap(void) {
    const char *broken = pac_check_heap();
    require(!broken, broken);
}

void model_run(struct model *model, uint64_t seed, size_t steps, unsigned size_bits) {
    struct slot slots[RUN_SLOTS] = {{0}};
    for (size_t step = 1; step <= steps; step++) {
        size_t failures = model->failures;
        struct slot *slot = &slots[random_below(&seed, min_size(RUN_SLOTS, steps / 4))];
        uint64_t choice = random_next(&seed);
        model_step(model, slot, choice, model_size(&seed, size_bits));
        if (step % STEPS_PER_CHECK == 0 || model->failures > failures) model_check_heap();
        if (step % (steps / 3) == 0) pac_trim();
    }
    for (size_t index = 0; index < RUN_SLOTS; index++)
        model_free(model, &slots[index]);
    model_check_heap();
}
