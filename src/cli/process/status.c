#include "cli/process/status.h"

char *status_field(int id, const char *name) {
    g_autofree char *path = g_strdup_printf("/proc/%d/status", id);
    g_autofree char *contents = NULL;
    if (!g_file_get_contents(path, &contents, NULL, NULL)) return NULL;
    g_autofree char *lines = g_strconcat("\n", contents, NULL);
    g_autofree char *label = g_strconcat("\n", name, ":\t", NULL);
    const char *found = strstr(lines, label);
    return found ? g_strndup(found + strlen(label), strcspn(found + strlen(label), "\n")) : NULL;
}

long status_number(int id, const char *name, int index) {
    g_autofree char *field = status_field(id, name);
    long number = -1;
    for (char *next = field; next && index >= 0; index--)
        number = strtol(next, &next, 10);
    return number;
}

/* The main thread of a running process may be a zombie. */
bool status_is_running(int id) {
    g_autofree char *state = status_field(id, "State");
    return state && (*state != 'Z' || status_number(id, "Threads", 0) > 1);
}

GArray *status_find(const char *folder, const char *field, const char *value) {
    GArray *ids = g_array_new(true, false, sizeof(int));
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        int id = (int)strtol(name, NULL, 10);
        g_autofree char *found = id > 0 ? status_field(id, field) : NULL;
        if (g_strcmp0(found, value) == 0) g_array_append_val(ids, id);
    }
    return ids;
}

char *status_executable(int id) {
    static const char mark[] = " (deleted)";
    g_autofree char *link = g_strdup_printf("/proc/%d/exe", id);
    char *path = g_file_read_link(link, NULL);
    if (path && g_str_has_suffix(path, mark)) path[strlen(path) - strlen(mark)] = '\0';
    return path;
}
