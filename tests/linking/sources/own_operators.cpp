// Replaces only the basic pair, with a header that no other allocator would understand.
#include <new>

#include "workout.h"

namespace {

constexpr size_t header_size = 16;
int news;
int deletes;

} // namespace

void *operator new(size_t size) {
    news++;
    return static_cast<char *>(malloc(size + header_size)) + header_size;
}

void operator delete(void *block) noexcept {
    deletes++;
    free(static_cast<char *>(block) - header_size);
}

int main() {
    work_out(); // so that the free lists are not empty
    for (int round = 0; round < 100; round++) {
        news = deletes = 0;
        operator delete(operator new(24), 24);
        operator delete[](operator new[](24));
        operator delete[](operator new[](24), 24);
        operator delete(operator new(24, std::nothrow), std::nothrow);
        operator delete[](operator new[](24, std::nothrow), std::nothrow);
        operator delete (operator new (24, std::align_val_t{64}), std::align_val_t{64});
        CHECK(news == 5 && deletes == 5);
    }
}
