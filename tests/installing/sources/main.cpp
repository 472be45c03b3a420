// Likewise, only through the C++ library.
#include <pthread.h>

#include <sstream>

namespace {

void make_text(std::ostringstream *text) {
    for (int count = 0; count < 2000000; count++)
        *text << "ten bytes.";
}

} // namespace

int main() {
    static std::ostringstream texts[2];
    pthread_t thread;
    auto start = [](void *) -> void * { return make_text(&texts[0]), nullptr; };
    if (pthread_create(&thread, nullptr, start, nullptr) != 0) return 1;
    make_text(&texts[1]);
    return pthread_join(thread, nullptr);
}
