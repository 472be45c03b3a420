#include "cli/process/daemons.h"

#include "cli/process/status.h"

static bool is_shell(const char *path) {
    bool is_found = false;
    setusershell();
    for (const char *shell; !is_found && (shell = getusershell());) {
        g_autofree char *real = realpath(shell, NULL);
        is_found = g_strcmp0(real, path) == 0;
    }
    endusershell();
    return is_found;
}

/* A daemon that has made itself undumpable hides its executable, but a fork keeps the name. */
static bool runs(int id, const char *executable, const char *path) {
    if (executable) return g_str_equal(executable, path);
    g_autofree char *name = status_field(id, "Name");
    g_autofree char *base = g_path_get_basename(path);
    return name && *name && g_str_has_prefix(base, name);
}

static bool is_awaited(const struct arguments *arguments, int id, const char *path) {
    g_autofree char *executable = status_executable(id);
    g_autofree char *name = status_field(id, "Name");
    if (!status_is_running(id) || !selection_has(&arguments->selection, executable, name)) return false;
    if (arguments->waiting == WAIT_FOR_ALL || arguments->selection.only->len > 0) return true;
    return path && runs(id, executable, path) && !is_shell(path);
}

GArray *daemons_find(const struct arguments *arguments, const char *path) {
    GArray *ids = g_array_new(false, false, sizeof(int));
    g_autofree char *own_id = g_strdup_printf("%d", getpid());
    g_autoptr(GArray) children = status_find("/proc", "PPid", own_id);
    for (guint index = 0; index < children->len; index++) {
        int id = g_array_index(children, int, index);
        if (is_awaited(arguments, id, path)) g_array_append_val(ids, id);
    }
    return ids;
}
