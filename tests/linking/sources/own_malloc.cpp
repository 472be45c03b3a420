// An executable with an allocator of its own, which must get every block back, and only its own.
#include <atomic>
#include <string>

#include "workout.h"

namespace {

constexpr size_t header_size = 16;
alignas(header_size) char pool[size_t{1} << 28];
std::atomic<size_t> used;
std::atomic<size_t> frees;

bool is_in_pool(const void *block) {
    return block >= pool && block < pool + sizeof pool;
}

} // namespace

extern "C" {

void *malloc(size_t size) noexcept {
    char *start = pool + used.fetch_add((size + 2 * header_size) / header_size * header_size);
    memcpy(start, &size, sizeof size);
    return start + header_size;
}

void free(void *block) noexcept {
    CHECK(!block || is_in_pool(block));
    frees++;
}

void *calloc(size_t count, size_t size) noexcept {
    return malloc(count * size);
}

void *realloc(void *block, size_t size) noexcept {
    size_t old_size = 0;
    if (!block) return malloc(size);
    CHECK(is_in_pool(block));
    memcpy(&old_size, static_cast<char *>(block) - header_size, sizeof old_size);
    return memcpy(malloc(size), block, old_size < size ? old_size : size);
}
}

int main() {
    work_out();
    CHECK(is_in_pool(reallocarray(nullptr, 3, 8)));
    for (int round = 0; round < 100; round++) {
        size_t frees_before = frees;
        void *block = operator new[](24);
        CHECK(is_in_pool(block));
        operator delete[](block, 24);
        CHECK(frees == frees_before + 1);
    }
}
