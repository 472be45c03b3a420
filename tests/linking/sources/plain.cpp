// A threaded C++ program that runs out of memory in each way. Also a plug-in, entered at plug_in_main.
#include <map>
#include <new>
#include <string>
#include <thread>

#include "workout.h"

namespace {

int handler_calls;
volatile size_t impossible = size_t{1} << 60;

void give_up_the_third_time() {
    if (++handler_calls % 3 == 0) std::set_new_handler(nullptr);
}

template <typename Action> bool throws_bad_alloc(Action action) {
    try {
        action();
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

void fill_a_map() {
    std::map<int, std::string> map;
    for (int key = 0; key < 5000; key++)
        map[key].assign(key, 'x');
}

} // namespace

extern "C" int plug_in_main() {
    handler_calls = 0;
    std::thread other(fill_a_map);
    fill_a_map();
    other.join();
    CHECK(throws_bad_alloc([] { operator delete(operator new(impossible)); }));
    CHECK(throws_bad_alloc([] { operator delete[](operator new[](impossible, std::align_val_t{64})); }));
    std::set_new_handler(give_up_the_third_time);
    CHECK(throws_bad_alloc([] { operator delete(operator new(impossible)); }));
    std::set_new_handler(give_up_the_third_time);
    CHECK(operator new(impossible, std::nothrow) == nullptr);
    CHECK(handler_calls == 6);
    return 0;
}

int main() {
    work_out();
    return plug_in_main();
}
