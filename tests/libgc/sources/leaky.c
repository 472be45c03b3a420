#include <gc/gc.h>

int main(void) {
    GC_INIT();
    for (int count = 0; count < 300; count++) {
        void *object = GC_MALLOC(40);
        if (count % 3 != 0) GC_FREE(object);
    }
    return 0;
}
