#include "support/phases.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "base/bits.h"
#include "base/compiler.h"
#include "pacmalloc.h"
#include "support/model.h"
#include "support/random.h"

#define SLOT_COUNT 32768

/* Bytes. A heap of this size gives memory back unasked. */
#define LIVE_MAX (96 * MIB)

/* Bytes written, after which a script ends. It keeps a fuzzer quick. */
#define WORK_MAX (160 * MIB)

/* Bytes. Refills of one big hole would otherwise use up a script's work. */
#define REFILL_MAX (2 * MIB)

/* Steps of a growth that retreats. Each starts a thread, which costs as much as a hundred blocks. */
#define RETREAT_COUNT 12

#define REUSE_ROUNDS 4

struct phase {
    uint8_t action;
    uint8_t thread;
    uint8_t size;   /* of a block */
    uint8_t spread; /* of the sizes about that one */
    uint8_t volume; /* of all the blocks that it makes */
    uint8_t place;  /* of the blocks that it frees or resizes */
    uint8_t order;  /* in which it frees them, and how many survive */
    uint8_t seed;   /* for every other choice */
};

_Static_assert(sizeof(struct phase) == PHASE_SIZE, "a phase has no padding");

struct stretch {
    struct slot *first;
    size_t count;
};

struct run {
    struct model model;
    struct phase phase;
    uint64_t random;
    size_t live_bytes;
    size_t work;
    size_t last_freed;             /* bytes, by the latest mass free */
    size_t count;                  /* between phases, just this many slots have a block... */
    struct slot slots[SLOT_COUNT]; /* ...and the oldest is first */
    struct stretch doomed;         /* for free_doomed */
    pthread_t partner;
    pthread_barrier_t turn; /* the partner runs between one wait and the next */
    bool has_partner;
    bool is_over;
};

static size_t pick(struct run *run, size_t bound) {
    return random_below(&run->random, bound);
}

/* From 2^`least` to 2^`most`, evenly by magnitude. */
static size_t scaled(uint8_t byte, unsigned least, unsigned most) {
    unsigned exponent = byte * (most - least);
    return ((size_t)(256 + exponent % 256) << (least + exponent / 256)) / 256;
}

/* Mostly the sizes of which a heap holds many, and now and then one of a few bytes or of tens of MiB. */
static size_t usual_size(uint8_t byte) {
    if (byte < 16) return 1 + (size_t)byte;
    return byte < 248 ? scaled(byte, 3, 19) : scaled((uint8_t)((byte - 248) * 32), 19, 27);
}

static size_t next_size(struct run *run) {
    size_t size = usual_size(run->phase.size);
    switch (run->phase.spread % 8) {
    case 0:
        return size + pick(run, size);
    case 1:
        return size << pick(run, 2);
    case 2:
        return model_size(&run->random, highest_bit(size | 4) + 1);
    default:
        return size;
    }
}

static bool has_room_for(const struct run *run, size_t size) {
    return run->live_bytes + size <= LIVE_MAX && run->work < WORK_MAX;
}

static void account(struct run *run, const struct slot *slot, size_t size_before) {
    run->live_bytes = run->live_bytes - size_before + slot->size;
    run->work += slot->size;
}

static struct slot *add_block(struct run *run, enum model_call call, size_t size) {
    struct slot *slot = &run->slots[run->count++];
    model_allocate(&run->model, slot, call, random_next(&run->random), size);
    account(run, slot, 0);
    return slot;
}

/* Bytes. Half the time it is about what was just freed, so that new blocks reach the far edge of each hole. */
static size_t volume_of(struct run *run) {
    uint8_t byte = run->phase.volume;
    if (byte % 2 == 0 && run->last_freed > 0) return min_size(run->last_freed / 4 * (2 + pick(run, 4)), REFILL_MAX);
    return byte < 252 ? scaled(byte, 13, 21) : scaled((uint8_t)((byte - 252) * 64), 22, 27);
}

static struct stretch grow(struct run *run, enum model_call call, size_t volume) {
    struct stretch made = {&run->slots[run->count], 0};
    size_t end = run->work + volume;
    for (; run->work < end && run->count < SLOT_COUNT; made.count++) {
        size_t size = next_size(run);
        if (!has_room_for(run, size)) break;
        add_block(run, call, size);
    }
    return made;
}

/* All the blocks, the newest, the oldest, or some between. */
static struct stretch choose_stretch(struct run *run) {
    size_t count = min_size(max_size(run->count >> (run->phase.place / 4 % 8), 1), run->count);
    size_t firsts[] = {0, run->count - count, pick(run, run->count - count + 1), pick(run, run->count - count + 1)};
    return (struct stretch){&run->slots[firsts[run->phase.place % 4]], count};
}

static void close_gaps(struct run *run) {
    size_t kept = 0;
    for (size_t index = 0; index < run->count; index++) {
        if (run->slots[index].block) run->slots[kept++] = run->slots[index];
    }
    run->count = kept;
}

/* Forwards, backwards, or scattered: a prime above SLOT_COUNT, as a step, visits every index once. */
static void free_stretch(struct run *run, struct stretch stretch) {
    static const size_t survivor_strides[] = {0, 0, 0, 0, 2, 7, 60, 500};
    size_t stride = survivor_strides[run->phase.order / 4 % COUNT_OF(survivor_strides)];
    size_t live_before = run->live_bytes;
    for (size_t step = 0; step < stretch.count; step++) {
        size_t indices[] = {step, step, stretch.count - 1 - step, step * 1000003 % stretch.count};
        size_t index = indices[run->phase.order % 4];
        if (stride != 0 && index % stride == stride - 1) continue;
        run->live_bytes -= stretch.first[index].size;
        model_free(&run->model, &stretch.first[index]);
    }
    run->last_freed = live_before - run->live_bytes;
    close_gaps(run);
}

static void grow_by_malloc(struct run *run) {
    grow(run, MODEL_MALLOC, volume_of(run));
}

static void grow_by_calloc(struct run *run) {
    grow(run, MODEL_CALLOC, volume_of(run));
}

static void grow_aligned(struct run *run) {
    grow(run, MODEL_ALIGNED, volume_of(run));
}

static void free_many(struct run *run) {
    free_stretch(run, choose_stretch(run));
}

static void trim(struct run *run) {
    (void)run;
    pac_trim();
}

/* What is given back then lies between live blocks, and comes back fresh between bytes that are not. */
static void make_hole(struct run *run) {
    free_many(run);
    trim(run);
}

/* calloc is the first to meet the freed bytes, as a malloc would make the heap forget that it took them for zeroes. It
 * asks for another size, which no cache of the freed blocks can serve. */
static void dirty_then_calloc(struct run *run) {
    free_stretch(run, grow(run, MODEL_MALLOC, volume_of(run)));
    run->phase.size = (uint8_t)(run->phase.size + pick(run, 64) - 16);
    struct stretch zeroed = grow(run, MODEL_CALLOC, volume_of(run));
    if (pick(run, 2) == 0) free_stretch(run, zeroed);
}

static pthread_t start_thread(void *(*work)(void *), struct run *run) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, work, run) != 0) abort();
    return thread;
}

static void resize(struct run *run, struct slot *slot, size_t size) {
    size_t before = slot->size;
    model_resize(&run->model, slot, random_next(&run->random), size);
    account(run, slot, before);
}

static void *free_doomed(void *context) {
    struct run *run = context;
    free_stretch(run, run->doomed);
    return NULL;
}

/* Grows in steps, and after each has calloc take the place of the newest blocks. So a wrong belief is met before more
 * growth replaces it. Another thread frees them and exits, which leaves them in no cache, and discards nothing. */
static void grow_with_retreats(struct run *run, size_t volume) {
    uint8_t size = run->phase.size;
    size_t step = max_size(volume / RETREAT_COUNT, 4 * KIB << pick(run, 4));
    for (size_t retreats = 0; retreats < RETREAT_COUNT; retreats++) {
        struct stretch made = grow(run, MODEL_MALLOC, 2 * step);
        if (made.count == 0) return;
        struct slot *newest = &made.first[made.count - 1]; /* which is the likeliest to grow in place */
        if (pick(run, 4) == 0) resize(run, newest, newest->size + pick(run, newest->size + step));
        run->doomed = (struct stretch){made.first + made.count / 4, made.count - made.count / 4};
        pthread_join(start_thread(free_doomed, run), NULL);
        run->phase.size = (uint8_t)(size + pick(run, 24));
        grow(run, MODEL_CALLOC, step);
        run->phase.size = size;
    }
}

static void grow_and_retreat(struct run *run) {
    grow_with_retreats(run, volume_of(run));
}

/* Frees a long block between two that stay, and trims. Another takes most of its place, and short ones the rest, where
 * fresh pages meet old bytes. */
static void cross_hole(struct run *run) {
    size_t length = 128 * KIB + pick(run, 384 * KIB);
    if (run->count + 3 > SLOT_COUNT || !has_room_for(run, 3 * length)) return;
    add_block(run, MODEL_MALLOC, length / 2);
    struct slot *hole = add_block(run, MODEL_MALLOC, length);
    add_block(run, MODEL_MALLOC, length / 2);
    free_stretch(run, (struct stretch){hole, 1});
    trim(run);
    add_block(run, MODEL_MALLOC, length - pick(run, 128 * KIB));
    run->phase.size = (uint8_t)(80 + run->phase.size / 3); /* 256 B to 10 KiB */
    grow_with_retreats(run, 128 * KIB);
}

/* A long block keeps its pages for the next only once one as long has been freed, so it takes a few rounds, of falling
 * sizes, before calloc meets old bytes. */
static void reuse_long_block(struct run *run) {
    size_t size = scaled(run->phase.size, 17, 24);
    for (size_t round = 0; round < REUSE_ROUNDS && run->count < SLOT_COUNT && has_room_for(run, size); round++) {
        free_stretch(run, (struct stretch){add_block(run, pick(run, 2) ? MODEL_CALLOC : MODEL_MALLOC, size), 1});
        size -= pick(run, size / 8);
    }
}

static void resize_many(struct run *run) {
    struct stretch stretch = choose_stretch(run);
    size_t end = run->work + scaled(run->phase.volume, 14, 24);
    for (struct slot *slot = stretch.first; slot < stretch.first + stretch.count && run->work < end; slot++) {
        size_t before = slot->size;
        size_t sizes[] = {next_size(run), before + before / 8, 2 * before, before / 2};
        size_t size = sizes[run->phase.order % 4];
        if (!has_room_for(run, size)) break;
        resize(run, slot, size);
    }
}

static void churn(struct run *run) {
    struct stretch stretch = choose_stretch(run);
    size_t end = run->work + scaled(run->phase.volume, 13, 22);
    for (size_t step = 0; step < 4 * stretch.count && run->work < end; step++) {
        struct slot *slot = &stretch.first[pick(run, stretch.count)];
        size_t before = slot->size;
        size_t size = next_size(run);
        if (!has_room_for(run, size)) break;
        model_step(&run->model, slot, random_next(&run->random), size);
        account(run, slot, before);
    }
    close_gaps(run);
}

static void *act(void *context) {
    static void (*const actions[])(struct run *) = {
        grow_by_malloc,    grow_by_malloc,    reuse_long_block, grow_by_calloc, grow_aligned, free_many,
        free_many,         make_hole,         cross_hole,       trim,           resize_many,  churn,
        dirty_then_calloc, dirty_then_calloc, grow_and_retreat, cross_hole};
    struct run *run = context;
    actions[run->phase.action % COUNT_OF(actions)](run);
    model_check_heap();
    return NULL;
}

static void *be_partner(void *context) {
    struct run *run = context;
    for (pthread_barrier_wait(&run->turn); !run->is_over; pthread_barrier_wait(&run->turn)) {
        act(run);
        pthread_barrier_wait(&run->turn);
    }
    return NULL;
}

/* The partner keeps its caches from one phase to the next. It starts late, as a heap may take shortcuts until there is
 * a second thread. */
static void act_on_partner(struct run *run) {
    if (!run->has_partner) {
        pthread_barrier_init(&run->turn, NULL, 2);
        run->partner = start_thread(be_partner, run);
        run->has_partner = true;
    }
    pthread_barrier_wait(&run->turn);
    pthread_barrier_wait(&run->turn);
}

static void dismiss_partner(struct run *run) {
    run->is_over = true;
    pthread_barrier_wait(&run->turn);
    pthread_join(run->partner, NULL);
    pthread_barrier_destroy(&run->turn);
}

static void run_phase(struct run *run) {
    run->random = run->phase.seed;
    if (run->phase.thread % 16 < 13)
        act(run);
    else if (run->phase.thread % 16 < 15)
        act_on_partner(run);
    else
        pthread_join(start_thread(act, run), NULL);
}

void phases_run(const uint8_t *script, size_t size) {
    struct run *run = calloc(1, sizeof *run);
    run->model.calls = &calls_of_pacmalloc;
    for (; size >= PHASE_SIZE && run->work < WORK_MAX; script += PHASE_SIZE, size -= PHASE_SIZE) {
        memcpy(&run->phase, script, PHASE_SIZE);
        run_phase(run);
    }
    if (run->has_partner) dismiss_partner(run);
    for (size_t index = 0; index < run->count; index++)
        model_free(&run->model, &run->slots[index]);
    model_check_heap();
    free(run);
}
