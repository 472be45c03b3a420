/* pairs COUNT: one leak among so many calls. Prints its peak RSS in KiB. */
#include <stdio.h>

#include "lose.h"

int main(int count, char **words) {
    LOSE(malloc(100));
    for (long left = strtol(words[count - 1], NULL, 10); left > 0; left--)
        free(malloc(16 + (size_t)left % 200));
    FILE *status = fopen("/proc/self/status", "r");
    for (char line[256]; fgets(line, sizeof line, status);) {
        if (strncmp(line, "VmHWM:", 6) == 0) fputs(line + 6, stdout);
    }
    wipe_stack();
    return 0;
}
