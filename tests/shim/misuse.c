/* Commits one fault: misuse FAULT SIZE. It prints the address at fault last, and exits with 0 if nobody objects. */
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define CROWD_MAX 20000

static size_t size;
static char *before;
static char *block;
static char *after;

/* Blocks of the same size. Making them first takes a class past its cold start, and freeing them fills any cache. */
static char *crowd[CROWD_MAX];
static size_t crowd_count;

static void *announced(void *address) {
    char line[32];
    int length = snprintf(line, sizeof line, "%p\n", address);
    if (write(STDOUT_FILENO, line, (size_t)length) < 0) abort();
    return address;
}

static void free_crowd(void) {
    for (size_t index = 0; index < crowd_count; index++)
        free(crowd[index]);
}

static void allocate_crowd(void) {
    for (size_t index = 0; index < crowd_count; index++)
        crowd[index] = malloc(size);
}

static void *free_block(void *unused) {
    free(block);
    return unused;
}

static void double_free(void) {
    free(block);
    free(block);
}

static void double_free_after_neighbours(void) {
    free(before);
    free(block);
    free(after);
    free(block);
}

static void double_free_after_many(void) {
    free(block);
    free_crowd();
    free(block);
}

static void double_free_with_caches_full(void) {
    free_crowd();
    double_free();
}

/* A survivor every so often lets a trim take the block's page, but not all that is around it. */
static void double_free_after_trim(void) {
    block = announced(crowd[crowd_count / 2]);
    for (size_t index = 0; index < crowd_count; index++) {
        if (labs(crowd[index] - block) / 1024 != 12) free(crowd[index]);
    }
    malloc_trim(0);
    free(block);
}

static void double_free_across_threads(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, free_block, NULL);
    pthread_join(thread, NULL);
    free(block);
}

static void realloc_after_free(void) {
    free(block);
    block = realloc(block, 2 * size);
}

static void free_stack(void) {
    _Alignas(16) char local[64] = {0};
    free(announced(local + 16));
}

static void free_static(void) {
    _Alignas(16) static char global[64];
    free(announced(global + 16));
}

static void free_mapping(void) {
    free(announced((char *)mmap(NULL, 1 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + 4096));
}

static void free_misaligned(void) {
    free(announced(block + 1));
}

static void free_interior(void) {
    free(announced(block + 16));
}

static void realloc_interior(void) {
    block = realloc(announced(block + 16), 2 * size);
}

static void smash_header(void) {
    memset(block - 8, 0x41, 8);
    free(block);
}

static void smash_next_header(void) {
    memset(block + malloc_usable_size(block), 0x41, 8);
    free(block);
}

static void smash_footer(void) {
    size_t usable = malloc_usable_size(block);
    free(block);
    malloc_trim(0);
    memset(block + usable - 8, 0x41, 8);
    free(after);
    malloc_trim(0);
}

static void smash_link(void) {
    free(before);
    free(block);
    memset(block, 0x41, 8);
    allocate_crowd();
}

/* The classic attack: point a free block's link at a target, and allocate until the target comes out. */
static void forge_link(void) {
    _Alignas(16) static char target[64];
    free(before);
    free(block);
    *(void **)(void *)block = target;
    allocate_crowd();
}

static void smash_freed_header(void) {
    free(block);
    block[-7] ^= 1;
    allocate_crowd();
}

static void double_free_after_write(void) {
    free(block);
    memset(block, 0, 16);
    free(block);
    allocate_crowd();
}

static void smash_chain(void) {
    free(block);
    malloc_trim(0);
    memset(block, 0x41, 16);
    free(after);
    malloc_trim(0);
}

/* A long free chunk has more after its links: its place among the idle chunks, and how much of it is dirty. The tail
 * of a block that shrinks goes straight to the arena. */
static void smash_idle_chunk(size_t offset, size_t length) {
    char *idle = malloc(3 * size);
    char *next = malloc(3 * size);
    char *shrunk = realloc(idle, 2000);
    if (shrunk != idle) exit(2);
    memset(idle + malloc_usable_size(idle) + 8 + offset, 0x41, length);
    free(next);
    malloc_trim(0);
}

static void smash_idle_links(void) {
    smash_idle_chunk(16, 16);
}

static void smash_dirty_length(void) {
    smash_idle_chunk(32, 8);
}

/* The two bytes that say what comes before the chunk are outside its checksum. */
static void smash_end_of_header(void) {
    block[-1] = 0x41;
    free(block);
}

static void overflow_by_one(void) {
    block[size] = 0;
    free(block);
}

static void overflow_before_realloc(void) {
    block[size] = 0;
    block = realloc(block, size + 1);
}

/* Needs a limit. With no memory left, the block has to shrink where it is. */
static void overflow_after_forced_shrink(void) {
    static void *volatile pile;
    size_t smaller = size / 4;
    for (void **link; (link = (void **)malloc(smaller)); pile = (void *)link)
        *link = pile;
    if (realloc(block, smaller) != block) exit(2);
    block[smaller] = 0;
    free(block);
}

static void write_after_free(void) {
    free(block);
    *(char *)announced(block + size - 1) = 0;
    allocate_crowd();
    _exit(0);
}

static void write_after_free_until_exit(void) {
    free(block);
    *(char *)announced(block + size / 2) = 0;
}

#define FAULT(name) \
    { #name, name }

static const struct {
    const char *name;
    void (*commit)(void);
} faults[] = {
    FAULT(double_free),
    FAULT(double_free_after_neighbours),
    FAULT(double_free_after_many),
    FAULT(double_free_with_caches_full),
    FAULT(double_free_after_trim),
    FAULT(double_free_across_threads),
    FAULT(realloc_after_free),
    FAULT(free_stack),
    FAULT(free_static),
    FAULT(free_mapping),
    FAULT(free_misaligned),
    FAULT(free_interior),
    FAULT(realloc_interior),
    FAULT(smash_header),
    FAULT(smash_next_header),
    FAULT(smash_footer),
    FAULT(smash_link),
    FAULT(forge_link),
    FAULT(smash_freed_header),
    FAULT(double_free_after_write),
    FAULT(smash_chain),
    FAULT(smash_idle_links),
    FAULT(smash_dirty_length),
    FAULT(smash_end_of_header),
    FAULT(overflow_by_one),
    FAULT(overflow_before_realloc),
    FAULT(overflow_after_forced_shrink),
    FAULT(write_after_free),
    FAULT(write_after_free_until_exit),
};

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    size = strtoul(argv[2], NULL, 10);
    crowd_count = size < 2000 ? CROWD_MAX / (1 + size / 100) : size < 100000 ? 100 : 4;
    allocate_crowd();
    before = calloc(size, 1);
    block = announced(calloc(size, 1));
    after = calloc(size, 1);
    if (!malloc(size)) return 2;
    for (size_t index = 0; index < sizeof faults / sizeof faults[0]; index++) {
        if (strcmp(argv[1], faults[index].name) != 0) continue;
        faults[index].commit();
        return 0;
    }
    return 2;
}
