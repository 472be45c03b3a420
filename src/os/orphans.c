#include "os/orphans.h"

#include "os/hooks.h"
#include "os/scheduler.h"

static int (*libc_getppid)(void);
static int true_child;
static int adopter; /* as this process's PID namespace knows it, or 0 */

static int hooked_getppid(void) {
    int parent = libc_getppid();
    return adopter != 0 && parent == adopter && os_process_id() != true_child ? 1 : parent;
}

void os_hide_adoption(int program) {
    true_child = program;
    os_hook_libc(&(struct hook)HOOK("getppid", hooked_getppid, libc_getppid), 1);
}

void os_note_adopter(int command) {
    adopter = command;
}
