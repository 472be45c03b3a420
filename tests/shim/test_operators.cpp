// C++'s new and delete, as a program sees them on libstdc++.
#include <malloc.h>

#include <new>

#include "support/blocks.h"

namespace {

constexpr std::align_val_t wide{256};
const std::nothrow_t &nothrow = std::nothrow;

struct new_form {
    void *(*call)(size_t size);
    bool throws;
};

const new_form new_forms[] = {
    {[](size_t size) { return operator new(size); }, true},
    {[](size_t size) { return operator new[](size); }, true},
    {[](size_t size) { return operator new(size, wide); }, true},
    {[](size_t size) { return operator new[](size, wide); }, true},
    {[](size_t size) { return operator new(size, nothrow); }, false},
    {[](size_t size) { return operator new[](size, nothrow); }, false},
    {[](size_t size) { return operator new(size, wide, nothrow); }, false},
    {[](size_t size) { return operator new[](size, wide, nothrow); }, false},
};

void *checked(void *block, size_t size, size_t alignment) {
    assert_true(block && is_aligned(block, alignment));
    assert_at_least(malloc_usable_size(block), size);
    return block;
}

void use_all_twenty_forms(size_t size, size_t claimed) {
    operator delete(checked(operator new(size), size, 16));
    operator delete(checked(operator new(size), size, 16), claimed);
    operator delete(checked(operator new(size, nothrow), size, 16), nothrow);
    operator delete[](checked(operator new[](size), size, 16));
    operator delete[](checked(operator new[](size), size, 16), claimed);
    operator delete[](checked(operator new[](size, nothrow), size, 16), nothrow);
    operator delete(checked(operator new(size, wide), size, 256), wide);
    operator delete(checked(operator new(size, wide), size, 256), claimed, wide);
    operator delete(checked(operator new(size, wide, nothrow), size, 256), wide, nothrow);
    operator delete[](checked(operator new[](size, wide), size, 256), wide);
    operator delete[](checked(operator new[](size, wide), size, 256), claimed, wide);
    operator delete[](checked(operator new[](size, wide, nothrow), size, 256), wide, nothrow);
}

void assert_fails(const new_form &form, size_t size) {
    bool threw = false;
    try {
        assert_null(form.call(size));
    } catch (const std::bad_alloc &) {
        threw = true;
    }
    assert_int_equal(threw, form.throws);
}

int handler_calls;
void *reserve;

} // namespace

TEST_WITH(all_twenty_forms_allocate_and_free_even_given_a_wrong_size, "", "glibc") {
    size_t before = mallinfo2().uordblks;
    for (int count = 0; count < 100; count++) {
        use_all_twenty_forms(0, 0);
        for (size_t size : sample_sizes) {
            use_all_twenty_forms(size, size);
            use_all_twenty_forms(size, size > 100 ? 8 : 500);
        }
    }
    assert_at_most(mallinfo2().uordblks, before + 200 * KIB);
}

TEST_AS_GLIBC(an_impossible_size_throws_or_gives_null) {
    for (const new_form &form : new_forms)
        assert_fails(form, SIZE_MAX / 2);
}

TEST(a_size_that_would_wrap_when_aligned_fails_too) {
    for (const new_form &form : new_forms)
        assert_fails(form, SIZE_MAX - 1);
}

TEST_AS_GLIBC(the_new_handler_runs_until_it_gives_up) {
    for (const new_form &form : new_forms) {
        handler_calls = 0;
        std::set_new_handler([] {
            if (++handler_calls == 3) std::set_new_handler(nullptr);
        });
        assert_fails(form, SIZE_MAX / 2);
        assert_int_equal(handler_calls, 3);
        std::set_new_handler([] { throw std::bad_alloc(); });
        assert_fails(form, SIZE_MAX / 2);
    }
}

TEST_WITH(a_new_handler_that_frees_memory_is_rewarded, "limit=64m") {
    std::set_new_handler([] {
        assert_non_null(reserve);
        free(reserve);
        reserve = nullptr;
    });
    for (const new_form &form : new_forms) {
        reserve = malloc(40 * MIB);
        free(checked(form.call(40 * MIB), 40 * MIB, 16));
        assert_null(reserve);
    }
}
