#include "lose.h"

#ifndef NAME
#define NAME leak_in_plug_in
#define SIZE 100
#endif

__attribute__((noinline)) static void NAME(void) {
    LOSE(malloc(SIZE));
}

void work(void) {
    NAME();
}
