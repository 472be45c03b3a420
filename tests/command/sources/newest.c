/* Loses one block in the way that its argument names, and clears nothing after it. Then it waits for a line. */
#include <stdio.h>
#include <unistd.h>

#include "lose.h"

APART void lose(const char *way) {
    if (*way == 's') LOSE(malloc(40));
    if (*way == 'm') LOSE(malloc(5000));
    if (*way == 'l') LOSE(calloc(1, 9000000));
    if (*way == 'r') LOSE(realloc(malloc(10), 700));
}

/* Its frame has a gap over all that the allocator has used. */
APART int announce_and_wait(char *line, int length) {
    char gap[8192];
    __asm__ volatile("" : : "r"(gap) : "memory");
    return write(STDOUT_FILENO, line, (size_t)length) != length || read(STDIN_FILENO, line, 1) < 0;
}

int main(int count, char **words) {
    char line[16];
    int length = snprintf(line, sizeof line, "%d\n", getpid());
    for (int index = 0; index < 200; index++) /* until the thread has a cache */
        free(malloc(8));
    lose(words[count - 1]);
    return announce_and_wait(line, length);
}
