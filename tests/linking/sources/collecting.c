/* Two threads that never free, each with a list that only an ordinary block leads to. */
#include <pacmalloc.h>

#include "workout.h"

struct cell {
    struct cell *next;
    size_t number;
};

static void *churn(void *unused) {
    struct cell **list = calloc(1, sizeof(void *));
    for (size_t number = 0; number < 2000; number++) {
        struct cell *cell = pac_gc_malloc(sizeof *cell);
        *cell = (struct cell){*list, number};
        *list = cell;
        for (size_t size = 16; size < 30000; size *= 2)
            memset(pac_gc_malloc(size), 0xff, size);
    }
    pac_gc_collect();
    for (size_t number = 2000; number-- > 0; *list = (*list)->next)
        CHECK((*list)->number == number);
    return unused;
}

int main(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, churn, NULL) == 0);
    churn(NULL);
    CHECK(pthread_join(thread, NULL) == 0);
    struct pac_gc_stats stats;
    pac_gc_get_stats(&stats, sizeof stats);
    CHECK(stats.collections > 5 && stats.reclaimed_bytes > 100000000);
    return 0;
}
