/* Any bytes as a sequence of heap calls, checked against the model. */
#include <string.h>

#include "base/bits.h"
#include "pacmalloc.h"
#include "support/model.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define SLOT_COUNT 256

/* Bytes written in one run, which keeps the fuzzer quick. */
#define WORK_MAX (32 * MIB)

/* One call, made on `repeats` slots in a row so that a short input can overflow a list. */
struct step {
    uint8_t slot;
    uint8_t repeats;
    uint8_t choice;
    uint8_t size_shift;
    uint16_t size;
};

int LLVMFuzzerInitialize(const int *argc, char ***argv) {
    (void)argc, (void)argv;
    model_set_up();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct model model = {.calls = &calls_of_pacmalloc};
    struct slot slots[SLOT_COUNT] = {{0}};
    size_t work = 0;
    for (struct step step; size >= sizeof step; data += sizeof step, size -= sizeof step) {
        memcpy(&step, data, sizeof step);
        for (size_t index = 0; index <= excess_over(step.repeats, 128) && work < WORK_MAX; index++) {
            struct slot *slot = &slots[(step.slot + index) % SLOT_COUNT];
            model_step(&model, slot, step.choice, ((size_t)step.size << 7) >> (step.size_shift % 24));
            work += slot->size;
        }
        if (step.size_shift == UINT8_MAX) pac_trim();
    }
    model_check_heap();
    for (size_t index = 0; index < SLOT_COUNT; index++)
        model_free(&model, &slots[index]);
    return 0;
}
