/* Loads each named copy of hider.c in turn, has it hide blocks, and leaks for a while. Prints how many of the blocks
 * are then intact, and with FREE set, frees them. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hider.h"
#include "lose.h"

APART void leak(void) {
    for (int count = 0; count < 8000; count++)
        LOSE(malloc(1000));
}

int main(int count, char **paths) {
    for (int index = 1; index < count; index++) {
        void *library = dlopen(paths[index], RTLD_NOW);
        __typeof__(hide) *hide_block = dlsym(library, "hide");
        __typeof__(reveal) *reveal_block = dlsym(library, "reveal");
        for (enum way way = 0; way < WAY_COUNT; way++)
            hide_block(way, way == BY_TAKING_OVER ? malloc(HIDDEN_SIZE) : NULL);
        wipe_stack();
        leak();
        int intact = 0;
        for (enum way way = 0; way < WAY_COUNT; way++) {
            intact += memcmp(reveal_block(way), HIDDEN_TEXT, HIDDEN_SIZE) == 0;
            if (getenv("FREE")) free(reveal_block(way));
        }
        printf("%d\n", intact);
        dlclose(library);
    }
    return 0;
}
