#include "cli/process/status.h"

#include <glib.h>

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
