#include "cli/model/suppressions.h"

#include "base/words.h"
#include "cli/common/messages.h"
#include "cli/model/frames.h"
#include "cli/model/text_file.h"

/* Bytes. */
#define FILE_SIZE_MAX (4 << 20)

/* Bytes of a bad line to show. */
#define SHOWN_MAX 80

static char *trimmed(const char *start, const char *end) {
    struct span span = span_trimmed((struct span){start, end});
    return g_strndup(span.start, (size_t)(span.end - span.start));
}

/* Names have a # too, as in {lambda()#1}, but never after a blank. */
static const char *end_before_comment(const char *line) {
    const char *end = line;
    while (*end && !(*end == '#' && (end == line || g_ascii_isspace(end[-1]))))
        end++;
    return end;
}

static struct rule make_rule(char *pattern, const char *file, size_t line) {
    struct rule rule = {pattern, file, line, .is_anchored_at_start = *pattern == '^',
                        .is_anchored_at_end = g_str_has_suffix(pattern, "$")};
    g_autofree char *middle = g_strndup(pattern + rule.is_anchored_at_start,
                                        strlen(pattern) - rule.is_anchored_at_start - rule.is_anchored_at_end);
    rule.pieces = g_strsplit(middle, "*", -1);
    return rule;
}

static void add_rule(GArray *rules, const char *whole_line, const char *file, size_t number) {
    g_autofree char *line = trimmed(whole_line, end_before_comment(whole_line));
    if (!*line || *line == '#') return;
    const char *colon = strchr(line, ':');
    struct word kind = word_from((struct span){line, colon ? colon : line});
    char *pattern = colon ? trimmed(colon + 1, line + strlen(line)) : NULL;
    if (!pattern || !word_is(&kind, "leak"))
        fail(STATUS_FAILED, "%s:%zu: expected leak:PATTERN, and found \"%.*s\"", file, number, SHOWN_MAX, line);
    if (!pattern[strspn(pattern, "^$")])
        fail(STATUS_FAILED, "%s:%zu: there is no pattern after \"leak:\"", file, number);
    struct rule rule = make_rule(pattern, file, number);
    g_array_append_val(rules, rule);
}

GArray *suppressions_read(const GPtrArray *files) {
    GArray *rules = g_array_new(false, false, sizeof(struct rule));
    for (guint index = 0; index < files->len; index++) {
        const char *file = g_ptr_array_index(files, index);
        g_autoptr(GString) text = read_text_file(file, FILE_SIZE_MAX);
        char *rest = text->str;
        for (size_t number = 1; rest; number++)
            add_rule(rules, strsep(&rest, "\n"), file, number);
    }
    return rules;
}

static bool rule_matches(const struct rule *rule, const char *name) {
    for (char **piece = rule->pieces; name && *piece; piece++) {
        const char *found = strstr(name, *piece);
        if (!piece[1] && rule->is_anchored_at_end)
            found = g_str_has_suffix(name, *piece) ? name + strlen(name) - strlen(*piece) : NULL;
        if (piece == rule->pieces && rule->is_anchored_at_start && found != name) return false;
        name = found ? found + strlen(*piece) : NULL;
    }
    return name != NULL;
}

static struct rule *match_frames(const GArray *rules, const GArray *frames) {
    FOR_EACH (struct rule, rule, rules) {
        FOR_EACH (const struct frame, frame, frames) {
            if (rule_matches(rule, frame->function) || rule_matches(rule, frame->file) ||
                (frame->module && rule_matches(rule, frame->module->path)))
                return rule;
        }
    }
    return NULL;
}

struct rule *suppressions_match(const GArray *rules, const struct stack *stack) {
    static GHashTable *known;
    if (!known) known = g_hash_table_new(NULL, NULL);
    for (; stack && rules->len > 0; stack = stack->caller) {
        const GArray *frames = frames_of_call(stack);
        if (!g_hash_table_contains(known, frames))
            g_hash_table_insert(known, (void *)frames, match_frames(rules, frames));
        struct rule *rule = g_hash_table_lookup(known, frames);
        if (rule) return rule;
    }
    return NULL;
}
