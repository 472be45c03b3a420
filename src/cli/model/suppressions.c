#include "cli/model/suppressions.h"

#include "base/words.h"
#include "cli/common/messages.h"
#include "cli/model/callees.h"
#include "cli/model/frames.h"
#include "cli/model/text_file.h"

/* Bytes. */
#define FILE_SIZE_MAX (4 << 20)

/* Files that one process's options may include, since a file may include itself. */
#define INCLUDE_MAX 16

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

/* Null, or else what is wrong with the line. */
static char *add_rule(GArray *rules, const char *whole_line, const char *file, size_t number) {
    g_autofree char *line = trimmed(whole_line, end_before_comment(whole_line));
    if (!*line || *line == '#') return NULL;
    const char *colon = strchr(line, ':');
    struct word kind = word_from((struct span){line, colon ? colon : line});
    g_autofree char *pattern = colon ? trimmed(colon + 1, line + strlen(line)) : NULL;
    if (!pattern || !word_is(&kind, "leak"))
        return g_strdup_printf("%s:%zu: expected leak:PATTERN, and found \"%.*s\"", file, number, SHOWN_MAX, line);
    if (!pattern[strspn(pattern, "^$")])
        return g_strdup_printf("%s:%zu: there is no pattern after \"leak:\"", file, number);
    struct rule rule = make_rule(g_steal_pointer(&pattern), file, number);
    g_array_append_val(rules, rule);
    return NULL;
}

/* Null, with `*problem` set, if a line is bad. */
static struct rule_set *parse_rules(const char *text, const char *file, char **problem) {
    struct rule_set set = {g_array_new(false, false, sizeof(struct rule)), g_hash_table_new(NULL, NULL)};
    g_autofree char *copy = g_strdup(text);
    char *rest = copy;
    for (size_t number = 1; rest && !*problem; number++)
        *problem = add_rule(set.rules, strsep(&rest, "\n"), g_intern_string(file), number);
    return *problem ? NULL : g_memdup2(&set, sizeof set);
}

static struct rule_set *read_rules(const char *path, char **problem) {
    g_autoptr(GString) text = read_text_file(path, FILE_SIZE_MAX, problem);
    return text ? parse_rules(text->str, path, problem) : NULL;
}

/* A source that is bad leaves the rest of the report whole. It takes over `source` and `problem`. */
static void remember(struct suppressions *all, char *source, struct rule_set *set, char *problem) {
    g_hash_table_insert(all->by_source, source, set);
    if (set) g_ptr_array_add(all->sets, set);
    if (problem) g_ptr_array_add(all->problems, g_strconcat("these suppressions are not used: ", problem, NULL));
    g_free(problem);
}

/* A dump can name anything, and a pipe would never end. Null, or else why the file is not to be read. */
static char *refusal_of(const char *path) {
    if (g_file_test(path, G_FILE_TEST_IS_REGULAR) || g_str_equal(path, "/dev/null")) return NULL;
    return g_strdup_printf(LSAN_VARIABLE " names %s, and %s", path,
                           g_file_test(path, G_FILE_TEST_EXISTS) ? "that is not a regular file"
                                                                 : "there is no such file");
}

/* A search of a sanitizer's options for the last value of `suppressions`. */
struct search {
    const struct dump *dump; /* whose options they are, or null for this process's */
    char *file;
    char *problem; /* with the first included file that cannot be read */
    unsigned include_count;
};

/* In the name of an included file, %b is the executable's name and %p the process's id. */
static char *included_path(const struct dump *dump, const char *name) {
    if (!dump) return g_strdup(name);
    g_autoptr(GString) path = g_string_new(name);
    g_autofree char *program = g_path_get_basename(dump->program ? dump->program : "");
    g_autofree char *id = g_strdup_printf("%" G_GUINT64_FORMAT, dump->process_id);
    g_string_replace(path, "%p", id, 0);
    g_string_replace(path, "%b", program, 0);
    return g_build_filename(dump->directory && *name != '/' ? dump->directory : "", path->str, NULL);
}

/* The options in an included file, or null. */
static GString *read_included(struct search *search, const char *name, bool is_optional) {
    g_autofree char *path = included_path(search->dump, name);
    if (is_optional && !g_file_test(path, G_FILE_TEST_EXISTS)) return NULL;
    g_autofree char *problem =
        ++search->include_count > INCLUDE_MAX
            ? g_strdup_printf(LSAN_VARIABLE " includes more than %d files, such as %s", INCLUDE_MAX, path)
            : refusal_of(path);
    GString *text = problem ? NULL : read_text_file(path, FILE_SIZE_MAX, &problem);
    if (!search->problem) search->problem = g_steal_pointer(&problem);
    return text;
}

/* A value may be in quotes. */
static void search_options(struct search *search, const char *options) { // NOLINT(misc-no-recursion): see INCLUDE_MAX
    static const char separators[] = " ,:\n\t\r";
    while (options && *(options += strspn(options, separators))) {
        g_autofree char *name = g_strndup(options, strcspn(options, "= ,:\n\t\r"));
        options += strlen(name);
        if (*options != '=') continue;
        options++;
        const char *ends = *options == '"' ? "\"" : *options == '\'' ? "'" : separators;
        options += ends != separators;
        g_autofree char *value = g_strndup(options, strcspn(options, ends));
        options += strlen(value);
        options += *options != '\0';
        bool is_optional = g_str_equal(name, "include_if_exists");
        if (g_str_equal(name, "suppressions")) {
            g_free(search->file);
            search->file = g_steal_pointer(&value);
        } else if (*value && (is_optional || g_str_equal(name, "include"))) {
            g_autoptr(GString) text = read_included(search, value, is_optional);
            if (text) search_options(search, text->str);
        }
    }
}

/* The file of rules that a process's options name, or with no dump this process's; or null. A problem is told once, and
 * only for a dump, since a program may start elsewhere than the command. */
static char *file_named_by(struct suppressions *all, const struct dump *dump) {
    struct search search = {.dump = dump};
    if (dump) search_options(&search, dump->lsan_defaults);
    search_options(&search, dump ? dump->lsan_options : g_getenv(LSAN_VARIABLE));
    if (dump && search.problem && !g_hash_table_contains(all->by_source, search.problem)) {
        remember(all, g_strdup(search.problem), NULL, search.problem);
    } else {
        g_free(search.problem);
    }
    return search.file;
}

static struct rule_set *set_in_file(struct suppressions *all, const char *path) {
    g_autofree char *source = g_canonicalize_filename(path, NULL);
    if (g_hash_table_contains(all->by_source, source)) return g_hash_table_lookup(all->by_source, source);
    char *problem = refusal_of(path);
    struct rule_set *set = problem ? NULL : read_rules(path, &problem);
    remember(all, g_steal_pointer(&source), set, problem);
    return set;
}

static struct rule_set *set_in_text(struct suppressions *all, const char *text) {
    static const char name[] = "__lsan_default_suppressions";
    g_autofree char *source = g_strconcat("\n", text, NULL); /* unlike any path */
    if (g_hash_table_contains(all->by_source, source)) return g_hash_table_lookup(all->by_source, source);
    g_autofree char *limit = size_in_words(FILE_SIZE_MAX);
    char *problem = strlen(text) > FILE_SIZE_MAX ? g_strdup_printf("%s is longer than %s", name, limit) : NULL;
    struct rule_set *set = problem ? NULL : parse_rules(text, name, &problem);
    remember(all, g_steal_pointer(&source), set, problem);
    return set;
}

struct suppressions suppressions_open(const GPtrArray *files) {
    struct suppressions all = {g_ptr_array_new(), 0, g_hash_table_new(g_str_hash, g_str_equal), g_ptr_array_new()};
    for (guint index = 0; index < files->len; index++) {
        char *problem = NULL;
        struct rule_set *set = read_rules(g_ptr_array_index(files, index), &problem);
        if (!set) fail(STATUS_FAILED, "%s", problem);
        remember(&all, g_canonicalize_filename(g_ptr_array_index(files, index), NULL), set, NULL);
    }
    g_autofree char *named = file_named_by(&all, NULL);
    if (named && g_file_test(named, G_FILE_TEST_EXISTS)) set_in_file(&all, named);
    all.common_count = all.sets->len;
    return all;
}

/* As in LeakSanitizer, a relative path counts from where the process started, or else from beside its executable. One
 * that a process has only inherited from this one has been read already. */
static struct rule_set *set_named_by(struct suppressions *all, const struct dump *dump) {
    g_autofree char *named = file_named_by(all, dump);
    if (!named || !*named) return NULL;
    g_autofree char *ours = file_named_by(all, NULL);
    g_autofree char *beside = g_path_get_dirname(dump->program ? dump->program : "/");
    const char *folders[] = {dump->directory, beside, g_strcmp0(ours, named) == 0 ? "." : NULL};
    for (size_t index = 0; index < G_N_ELEMENTS(folders) && !g_path_is_absolute(named); index++) {
        g_autofree char *path = folders[index] ? g_build_filename(folders[index], named, NULL) : NULL;
        if (path && g_file_test(path, G_FILE_TEST_EXISTS)) return set_in_file(all, path);
    }
    return set_in_file(all, named);
}

GPtrArray *suppressions_for(struct suppressions *suppressions, const struct dump *dump) {
    GPtrArray *sets = g_ptr_array_new();
    for (guint index = 0; index < suppressions->common_count; index++)
        g_ptr_array_add(sets, g_ptr_array_index(suppressions->sets, index));
    struct rule_set *own[] = {set_named_by(suppressions, dump),
                              dump->suppressions ? set_in_text(suppressions, dump->suppressions) : NULL};
    for (size_t index = 0; index < G_N_ELEMENTS(own); index++) {
        if (own[index]) g_ptr_array_add(sets, own[index]);
    }
    return sets;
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

static struct rule *match_call(const GPtrArray *sets, const GArray *frames) {
    for (guint index = 0; index < sets->len; index++) {
        const struct rule_set *set = g_ptr_array_index(sets, index);
        if (!g_hash_table_contains(set->by_call, frames))
            g_hash_table_insert(set->by_call, (void *)frames, match_frames(set->rules, frames));
        struct rule *rule = g_hash_table_lookup(set->by_call, frames);
        if (rule) return rule;
    }
    return NULL;
}

/* As a call of its own, which lasts. The name is interned. */
static struct rule *match_function(const GPtrArray *sets, const char *name) {
    static GHashTable *calls;
    if (!calls) calls = g_hash_table_new(NULL, NULL);
    if (!g_hash_table_contains(calls, name)) {
        GArray *frames = g_array_new(false, false, sizeof(struct frame));
        g_hash_table_insert(calls, (void *)name, g_array_append_vals(frames, &(struct frame){.function = name}, 1));
    }
    return match_call(sets, g_hash_table_lookup(calls, name));
}

/* LeakSanitizer's stacks begin with the function that it intercepts: the allocator, or one such as strdup. Where the
 * call does not show which allocator it has reached, that is taken for malloc. */
static struct rule *match_allocator(const GPtrArray *sets, const struct stack *stack) {
    const char *callee = callee_of(stack);
    bool is_allocator =
        callee && (strstr(callee, "alloc") || strstr(callee, "memalign") || strstr(callee, "operator new"));
    struct rule *rule = match_function(sets, is_allocator ? callee : g_intern_static_string("malloc"));
    while (stack && stack_is_in_libc(stack))
        stack = stack->caller;
    callee = stack ? callee_of(stack) : NULL;
    return rule || !callee ? rule : match_function(sets, callee);
}

struct rule *suppressions_match(const GPtrArray *sets, const struct stack *stack) {
    for (const struct stack *call = stack; call && sets->len > 0; call = call->caller) {
        struct rule *rule = match_call(sets, frames_of_call(call));
        if (rule) return rule;
    }
    return stack && !stack->type && sets->len > 0 ? match_allocator(sets, stack) : NULL;
}
