#include "cli/common/selection.h"

bool selection_add(GPtrArray *names, const char *list) {
    guint count = names->len;
    g_auto(GStrv) parts = g_strsplit(list, ",", -1);
    for (char **part = parts; *part; part++) {
        if (*g_strstrip(*part)) g_ptr_array_add(names, g_strdup(*part));
    }
    return names->len > count;
}

static bool names_path(const GPtrArray *names, const char *path) {
    const char *slash = path ? strrchr(path, '/') : NULL;
    for (guint index = 0; path && index < names->len; index++) {
        const char *name = g_ptr_array_index(names, index);
        if (g_pattern_match_simple(name, path) || (slash && g_pattern_match_simple(name, slash + 1))) return true;
    }
    return false;
}

bool selection_has(const struct selection *selection, const char *executable, const char *command_line) {
    g_autofree char *word = command_line ? g_strndup(command_line, strcspn(command_line, " ")) : NULL;
    if (names_path(selection->skipped, executable) || names_path(selection->skipped, word)) return false;
    return selection->only->len == 0 || names_path(selection->only, executable) || names_path(selection->only, word);
}
