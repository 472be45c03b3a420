/* LeakSanitizer's interface, so that a program which marks its known leaks for that needs no change. Unless blocks are
 * being recorded, each function does nothing. */
#include <unistd.h>

#include "base/protocol.h"
#include "heap/modes/modes.h"
#include "inspect/record/recorder.h"
#include "inspect/report/inspection.h"
#include "inspect/survey.h"
#include "os/output.h"
#include "symbols.h"

static void ignore_object(const void *address) {
    if (inspection_is_on()) recorder_ignore(address);
}

static void disable(void) {
    if (inspection_is_on()) recorder_change_ignoring(1);
}

static void enable(void) {
    if (inspection_is_on() && !recorder_change_ignoring(-1))
        os_print_reason("__lsan_enable does nothing, because ", "this thread has not called __lsan_disable");
}

static bool change_regions(bool (*change)(struct range region), const void *start, size_t size) {
    if (!inspection_is_on()) return true;
    all_locks_acquire();
    bool is_done = change(range_of(start, min_size(size, UINTPTR_MAX - (uintptr_t)start)));
    all_locks_release();
    return is_done;
}

static void register_root_region(const void *start, size_t size) {
    if (!change_regions(survey_add_region, start, size))
        os_print_reason("__lsan_register_root_region does nothing, because ", "there is no memory");
}

static void unregister_root_region(const void *start, size_t size) {
    if (!change_regions(survey_remove_region, start, size))
        os_print_reason("__lsan_unregister_root_region does nothing, because ",
                        "no region was registered with that address and size");
}

static void do_leak_check(void) {
    if (inspection_check_leaks(true)) _exit(STATUS_LEAKS);
}

static int do_recoverable_leak_check(void) {
    return inspection_check_leaks(false);
}

REPLACEABLE(__lsan_ignore_object, ignore_object);
REPLACEABLE(__lsan_disable, disable);
REPLACEABLE(__lsan_enable, enable);
REPLACEABLE(__lsan_register_root_region, register_root_region);
REPLACEABLE(__lsan_unregister_root_region, unregister_root_region);
REPLACEABLE(__lsan_do_leak_check, do_leak_check);
REPLACEABLE(__lsan_do_recoverable_leak_check, do_recoverable_leak_check);
