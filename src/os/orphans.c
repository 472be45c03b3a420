#include "os/orphans.h"

#include "os/hooks.h"
#include "os/sandbox.h"
#include "os/scheduler.h"

static int (*libc_getppid)(void);
static int true_child;
static int adopter; /* as this process's PID namespace knows it, or 0 */

/* A process that may not ask for its own id is told the truth. */
static bool is_adopted(void) {
    os_begin_heeding_sandbox();
    int own_id = os_process_id();
    os_end_heeding_sandbox();
    return own_id > 0 && own_id != true_child;
}

static int hooked_getppid(void) {
    int parent = libc_getppid();
    return adopter != 0 && parent == adopter && is_adopted() ? 1 : parent;
}

void os_hide_adoption(int program) {
    true_child = program;
    os_hook_libc(&(struct hook)HOOK("getppid", hooked_getppid, libc_getppid), 1);
}

void os_note_adopter(int command) {
    adopter = command;
}
