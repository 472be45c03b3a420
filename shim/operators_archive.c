/* The archive's way with a failed new. It has no nothrow forms: those have to catch, which C cannot, so the linker
 * takes the C++ runtime's, and they call our throwing forms. */
#include <stdlib.h>

#include "base/bits.h"
#include "operators.h"

typedef void new_handler(void);

/* std::get_new_handler and std::__throw_bad_alloc. Weak, so that a C program links without a C++ runtime. */
__attribute__((weak)) new_handler *_ZSt15get_new_handlerv(void);
__attribute__((weak)) void _ZSt17__throw_bad_allocv(void);

/* A weak reference pulls nothing out of a static libstdc++. This strong one, to std::__throw_bad_cast, pulls in the
 * member that has both; and since no code uses it, it is no error where there is no libstdc++. */
__asm__(".globl _ZSt16__throw_bad_castv");

void *operator_new_failed(size_t size, size_t alignment, const void *caller) {
    (void)caller;
    for (;;) {
        new_handler *handler = _ZSt15get_new_handlerv ? _ZSt15get_new_handlerv() : NULL;
        if (!handler) break;
        handler();
        void *block = alignment ? aligned_alloc(alignment, max_size(size, 1)) : malloc(max_size(size, 1));
        if (block) return block;
    }
    if (_ZSt17__throw_bad_allocv) _ZSt17__throw_bad_allocv();
    operator_new_cannot_throw(size);
}
