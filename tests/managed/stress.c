/* A seeded stress of the managed heap on several threads, in which every object can be checked by itself.
 *
 * A *seal* is an immutable tree, all of which follows from the number of its root. A *cell* is mutable: it holds any
 * seal, any other cell, its own hash, and the seal of its own number. Threads rewrite a shared graph of cells with no
 * lock, and send cells through mailboxes. At the end of a round, every message and every registration for finalization
 * must have arrived, and nothing may be left alive. */
#include <getopt.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "managed/company.h"
#include "support/random.h"

enum { CELL_COUNT = 512, EPHEMERON_COUNT = 128, MAILBOX_COUNT = 4 };

/* Where each kind of slot starts in the table, which is the shared root's child. */
enum { CELLS = 0, EPHEMERONS = CELLS + CELL_COUNT, MAILBOXES = EPHEMERONS + EPHEMERON_COUNT };
enum { TABLE_WIDTH = MAILBOXES + MAILBOX_COUNT };

/* A cell's trailing children. */
enum { OWN_SEAL, HASH, IS_HELD, CELL_WIDTH };

/* A thread's roots. The rest hold its private cells. */
enum { KEY, ENTRY, REGISTERED, FIRST_PRIVATE };

/* Seconds: short enough for a long run to try each heap many times. */
#define ROUND_SECONDS_MAX 5.0

static const struct pac_managed_options heaps[] = {
    {.nursery_size = 64 * KIB, .overhead = 10},
    {.nursery_size = 64 * KIB, .overhead = 10, .flags = PAC_MANAGED_COLLECTOR_THREAD},
    {.flags = 0},
    {.flags = PAC_MANAGED_COLLECTOR_THREAD},
};

static struct { long seconds, threads, seed; } options = {10, 4, 1};

static double deadline;
static pthread_mutex_t mailbox_locks[MAILBOX_COUNT];
static _Atomic uint64_t lives, steps, sum_in_mail, sum_registered;
static _Thread_local uint64_t random_state;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static size_t below(size_t bound) {
    return random_below(&random_state, bound);
}

/* Seals. The low two bits of the number are the height. */

static uint64_t child_number(uint64_t number, uint64_t side) {
    uint64_t state = number + side;
    return (random_next(&state) & ~(uint64_t)3) | ((number & 3) - 1);
}

static size_t seal_width(uint64_t number) {
    return (number >> 8) % 512 == 0 ? (number >> 20) % 3000 : (number >> 20) % 4;
}

static struct node *make_seal(uint64_t number) { /* NOLINT(misc-no-recursion) */
    struct node *seal = make_node(number, seal_width(number));
    for (size_t index = 0; index < seal_width(number); index++)
        set(seal, &seal->more[index], (void *)(number >> 52));
    if (number & 3) {
        set(seal, &seal->left, make_seal(child_number(number, 0)));
        set(seal, &seal->right, make_seal(child_number(number, 1)));
    }
    return seal;
}

static void check_seal(const struct node *seal, uint64_t number) { /* NOLINT(misc-no-recursion) */
    assert_true(pac_managed_is(seal, node_type));
    assert_int_equal(seal->number, number);
    if (seal_width(number)) assert_int_equal(seal->more[seal_width(number) - 1], number >> 52);
    if (number & 3) {
        check_seal(seal->left, child_number(number, 0));
        check_seal(seal->right, child_number(number, 1));
    }
}

/* Cells. */

static struct node *make_cell(void) {
    struct node *cell = make_node(random_next(&random_state), CELL_WIDTH);
    set(cell, &cell->more[OWN_SEAL], make_seal(cell->number));
    return cell;
}

static struct node *checked(struct node *cell) {
    if (!cell) return NULL;
    check_seal(cell->more[OWN_SEAL], cell->number);
    const struct node *seal = get(&cell->left);
    if (seal) check_seal(seal, seal->number);
    return cell;
}

static struct node *walk_from(struct node *cell) {
    for (size_t count = below(4); cell && count > 0; count--) {
        struct node *next = get(&cell->right);
        if (!next) break;
        cell = next;
    }
    return cell ? checked(cell) : make_cell();
}

static struct node **private_slot(void) {
    return &roots[FIRST_PRIVATE + below(ROOT_COUNT - FIRST_PRIVATE)];
}

static struct node *any_cell(void) {
    if (below(8) == 0) return make_cell();
    return walk_from(below(2) ? *private_slot() : get(&get_shared()->more[CELLS + below(CELL_COUNT)]));
}

static void put_in_table(size_t index, const void *object) {
    struct node *table = get_shared();
    set(table, &table->more[index], object);
}

static void put_anywhere(struct node *cell) {
    if (below(3) == 0) {
        *private_slot() = cell;
    } else if (below(2)) {
        put_in_table(CELLS + below(CELL_COUNT), cell);
    } else {
        struct node *parent = any_cell();
        set(parent, &parent->right, cell);
    }
}

/* The actions. */

static void link_cell(void) {
    put_anywhere(any_cell());
}

/* For a while the only reference is a local, which a marker that has seen this thread's roots knows nothing of. */
static void move_cell(void) {
    struct node *parent = any_cell();
    struct node *moved = get(&parent->right);
    set(parent, &parent->right, NULL);
    pac_managed_poll(self);
    put_anywhere(checked(moved));
}

static void swap_seals(void) {
    struct node *first = any_cell();
    struct node *second = any_cell();
    struct node *seal = below(2) ? get(&first->left) : make_seal(random_next(&random_state));
    set(first, &first->left, get(&second->left));
    set(second, &second->left, seal);
}

static void use_header(void) {
    struct node *cell = any_cell();
    const void *hash = (void *)(pac_managed_hash(self, cell) % 4095 + 1);
    const void *known = get(&cell->more[HASH]);
    if (known) assert_ptr_equal(hash, known);
    set(cell, &cell->more[HASH], hash);
    pac_managed_pin(self, cell, below(8) == 0);
}

static void *lock_mutex(void *mutex) {
    pthread_mutex_lock(mutex);
    return NULL;
}

static struct node **open_mailbox(struct node *table, size_t box) {
    if (pthread_mutex_trylock(&mailbox_locks[box]) != 0)
        pac_managed_call_blocking(self, lock_mutex, &mailbox_locks[box]);
    return &table->more[MAILBOXES + box];
}

static void send(void) {
    struct node *table = get_shared();
    struct node *cell = make_cell();
    struct node *envelope = make_node(cell->number, 0);
    envelope->right = cell;
    size_t box = below(MAILBOX_COUNT);
    struct node **slot = open_mailbox(table, box);
    set(envelope, &envelope->left, get(slot));
    set(table, slot, envelope);
    atomic_fetch_add_explicit(&sum_in_mail, cell->number, memory_order_relaxed);
    pthread_mutex_unlock(&mailbox_locks[box]);
}

static void empty_mailbox(size_t box) {
    struct node *table = get_shared();
    struct node **slot = open_mailbox(table, box);
    struct node *envelope = get(slot);
    set(table, slot, NULL);
    pthread_mutex_unlock(&mailbox_locks[box]);
    for (; envelope; envelope = envelope->left) {
        assert_int_equal(checked(envelope->right)->number, envelope->number);
        atomic_fetch_sub_explicit(&sum_in_mail, envelope->number, memory_order_relaxed);
        pac_managed_poll(self);
    }
}

static void receive(void) {
    empty_mailbox(below(MAILBOX_COUNT));
}

/* An ephemeron's key is a cell, and its value is the seal of the complement of that cell's number. */
static struct node *read_ephemeron(void *ephemeron) {
    uintptr_t key, value;
    if (!ephemeron || !pac_managed_ephemeron_get(self, ephemeron, &key, &value)) return NULL;
    check_seal((struct node *)value, ~checked((struct node *)key)->number);
    return (struct node *)key;
}

static void add_ephemeron(void) {
    struct node *key = below(2) ? make_cell() : any_cell();
    void *ephemeron = pac_managed_ephemeron_new(self, (uintptr_t)key, (uintptr_t)make_seal(~key->number));
    assert_non_null(ephemeron);
    if (below(4)) put_in_table(EPHEMERONS + below(EPHEMERON_COUNT), ephemeron);
    if (below(16)) return;
    assert_ptr_equal(read_ephemeron(roots[ENTRY]), roots[KEY]);
    roots[KEY] = key;
    roots[ENTRY] = ephemeron;
}

static void revive_key(void) {
    struct node *key = read_ephemeron(get(&get_shared()->more[EPHEMERONS + below(EPHEMERON_COUNT)]));
    if (key) put_anywhere(key);
}

static void release_registered(void) {
    if (roots[REGISTERED]) set(roots[REGISTERED], &roots[REGISTERED]->more[IS_HELD], NULL);
    roots[REGISTERED] = NULL;
}

static void register_cell(void) {
    release_registered();
    struct node *cell = roots[REGISTERED] = make_cell();
    set(cell, &cell->more[IS_HELD], (void *)1);
    assert_int_equal(pac_managed_finalize(self, cell), 0);
    atomic_fetch_add_explicit(&sum_registered, cell->number, memory_order_relaxed);
    if (below(2)) put_anywhere(cell);
}

static size_t take_finalized(bool may_revive) {
    size_t count = 0;
    for (struct node *cell; (cell = checked(pac_managed_next_finalized(self))); count++) {
        assert_null(get(&cell->more[IS_HELD]));
        atomic_fetch_sub_explicit(&sum_registered, cell->number, memory_order_relaxed);
        if (may_revive && below(8) == 0) put_anywhere(cell);
        pac_managed_poll(self);
    }
    return count;
}

static void revive_finalized(void) {
    take_finalized(true);
}

static void *nap(void *microseconds) {
    usleep((useconds_t)(uintptr_t)microseconds);
    return NULL;
}

static void block(void) {
    struct node *held = any_cell();
    pac_managed_call_blocking(self, nap, (void *)below(300));
    checked(held);
}

static void collect_a_little(void) {
    assert_int_equal(pac_managed_collect(self, below(4) ? PAC_MANAGED_SLICE : PAC_MANAGED_MINOR), 0);
}

static void collect_a_lot(void) {
    if (below(2)) assert_int_equal(pac_managed_collect(self, major_kinds[below(COUNT_OF(major_kinds))]), 0);
    if (below(2)) assert_consistent();
    assert_at_least(heap_stats().held_bytes, 1);
}

static void take_step(void) {
    static const struct {
        void (*run)(void);
        size_t weight;
    } actions[] = {{link_cell, 2500},    {move_cell, 2000},       {swap_seals, 1500},   {use_header, 600},
                   {send, 800},          {receive, 200},          {add_ephemeron, 600}, {revive_key, 1200},
                   {register_cell, 300}, {revive_finalized, 100}, {block, 18},          {collect_a_little, 180},
                   {collect_a_lot, 2}};
    size_t index = 0;
    for (size_t choice = below(10000); choice >= actions[index].weight; index++)
        choice -= actions[index].weight;
    actions[index].run();
}

/* Threads and rounds. */

static void *live_one_life(void *unused) {
    random_state = (uint64_t)options.seed << 32 | lives++;
    random_state = random_next(&random_state);
    attach();
    size_t count = 0;
    for (size_t most = below(4) ? below(20000) : below(20); count < most && (count % 64 || now() < deadline); count++)
        take_step();
    steps += count;
    release_registered();
    if (below(2)) {
        detach();
    } else { /* and leave that to the exit */
        pac_managed_set_roots(self, NULL, NULL);
        free(roots);
    }
    return unused;
}

static void run_lives(size_t unused) {
    (void)unused;
    for (pthread_t thread; now() < deadline; wait_for_exit(&thread))
        assert_int_equal(pthread_create(&thread, NULL, live_one_life, NULL), 0);
}

static void *run_all_threads(void *unused) {
    run_threads((size_t)options.threads, run_lives);
    return unused;
}

static NOINLINE void drop_table(void) {
    for (size_t box = 0; box < MAILBOX_COUNT; box++)
        empty_mailbox(box);
    set_shared(NULL);
}

static NOINLINE size_t drop_finalized(void) {
    return take_finalized(false);
}

/* Returns how many major collections there were. */
static NOINLINE uint64_t run_round(struct pac_managed_options heap_options, double seconds) {
    open_heap(heap_options);
    root_publish(0);
    size_t empty = live_bytes();
    root_new(0, 0, TABLE_WIDTH);
    root_publish(0);
    roots[0] = NULL;
    deadline = now() + seconds;
    pac_managed_call_blocking(self, run_all_threads, NULL);
    drop_table();
    do {
        collect(PAC_MANAGED_FULL);
    } while (drop_finalized() > 0);
    assert_int_equal(sum_in_mail, 0);
    assert_int_equal(sum_registered, 0);
    assert_int_equal(heap_stats().live_bytes, empty);
    uint64_t majors = heap_stats().major_collections;
    close_heap();
    assert_null(pac_check_heap());
    return majors;
}

static long number_argument(const char *name, long least, long most) {
    char *end;
    long number = strtol(optarg, &end, 10);
    if (end != optarg && !*end && number >= least && number <= most) return number;
    fprintf(stderr, "stress: --%s takes a number from %ld to %ld, not \"%s\"\n", name, least, most, optarg);
    exit(2);
}

static void parse_arguments(int argc, char **argv) {
    static const struct option known[] = {{"seconds", required_argument, NULL, 'd'},
                                          {"threads", required_argument, NULL, 't'},
                                          {"seed", required_argument, NULL, 's'},
                                          {0}};
    for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        if (letter == 'd') options.seconds = number_argument("seconds", 1, 1000000);
        if (letter == 't') options.threads = number_argument("threads", 1, 256);
        if (letter == 's') options.seed = number_argument("seed", 0, 1000000);
        if (letter == '?') exit(2);
    }
    if (optind == argc) return;
    fprintf(stderr, "stress: unexpected argument \"%s\"\n", argv[optind]);
    exit(2);
}

int main(int argc, char **argv) {
    setenv("CMOCKA_TEST_ABORT", "1", 1); /* so that a failed assertion says what it was, outside a case too */
    parse_arguments(argc, argv);
    for (size_t box = 0; box < MAILBOX_COUNT; box++)
        pthread_mutex_init(&mailbox_locks[box], NULL);
    size_t rounds = round_up((size_t)((double)options.seconds / ROUND_SECONDS_MAX) + 1, COUNT_OF(heaps));
    uint64_t majors = 0;
    for (size_t round = 0; round < rounds; round++)
        majors += run_round(heaps[round % COUNT_OF(heaps)], (double)options.seconds / (double)rounds);
    printf("stress: %zu steps on %zu threads, through %zu major collections (seed %ld)\n", (size_t)steps, (size_t)lives,
           (size_t)majors, options.seed);
    return 0;
}
