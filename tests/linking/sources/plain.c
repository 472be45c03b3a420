/* A threaded C program that also uses glibc's extras. */
#include <malloc.h>

#include "workout.h"

int main(void) {
    work_out();
    CHECK(mallopt(M_ARENA_MAX, 2) == 1);
    size_t before = mallinfo2().uordblks;
    void *block = malloc(100000);
    CHECK(mallinfo2().uordblks >= before + 100000);
    free(block);
    malloc_trim(0);
    CHECK(malloc_info(0, stdout) == 0);
    return 0;
}
