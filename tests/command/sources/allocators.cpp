// Loses a block by each of several functions, and one inside the standard library. Each size names its function.
#include <vector>

#include "lose.h"

APART void by_function() {
    LOSE(malloc(1));
    LOSE(calloc(1, 2));
    LOSE(strdup("abc"));
    LOSE(new long);
    LOSE(new char[16]);
}

APART void *take_from_pool(size_t size) {
    return malloc(size);
}

extern "C" __attribute__((noinline)) void *xmalloc(size_t size) {
    return take_from_pool(size);
}

APART void fill_basket() {
    LOSE(xmalloc(500));
    auto *basket = new std::vector<char>;
    basket->resize(3200);
    LOSE(basket);
}

int main(int count, char **) {
    count > 1 ? fill_basket() : by_function();
    wipe_stack();
}
