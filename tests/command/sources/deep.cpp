/* A leak five calls deep, through an inlined function and a template. Each comment names its line for the test. */
#include "lose.h"

namespace shop {
template <typename Item> struct Basket {
    __attribute__((noinline)) static void fill(int count) {
        LOSE(new Item[count]); // fill
    }
};
} // namespace shop

__attribute__((always_inline)) static inline void inlined(int count) {
    shop::Basket<long>::fill(count); // inlined
}

extern "C" {
APART void third(int count) {
    inlined(count); // third
}

APART void second(int count) {
    third(count); // second
}

APART void first(int count) {
    second(count); // first
}
}

int main(int count, char **) {
    first(count * 10); // main
    wipe_stack();
}
