#include "cli/common/arguments.h"

#include <stdio.h>

#include "base/options.h"
#include "cli/common/messages.h"

static const char action_names[][8] = {"run", "leaks", "dry-run", "profile", "report", "show", "diff"};
#define ALL_ACTIONS "run, leaks, dry-run, profile, report, show and diff"

/* The flags that are not options of the library. The first are numbered as the outputs are. */
enum {
    SUPPRESSIONS_FLAG = OUTPUT_COUNT,
    DEBUG_DIRECTORY_FLAG,
    TOP_FLAG,
    ONLY_FLAG,
    SKIP_FLAG,
    WAIT_FLAG,
    FAIL_FLAG,
    LIBGC_FLAG
};

/* Sets of actions. */
#define STARTERS (1U << LEAKS | 1U << DRY_RUN | 1U << PROFILE)
#define READERS (1U << REPORT | 1U << SHOW)
#define REPORTERS (STARTERS | READERS | 1U << DIFF)

static const struct {
    const char *key;
    const char *values; /* null for a switch */
    unsigned actions;
    const char *summary;
} own_flags[] = {
    [JSON_OUTPUT] = {"json", "FILE", REPORTERS, "write the report as JSON; - is standard output"},
    [HTML_OUTPUT] = {"html", "FILE", REPORTERS, "write a page with a flame graph, tables and any timeline"},
    [PPROF_OUTPUT] = {"pprof", "FILE", STARTERS | READERS, "write the live profile in gperftools' format"},
    [PPROF_PEAK_OUTPUT] = {"pprof_peak", "FILE", STARTERS | READERS, "likewise the profile at the peak"},
    [PPROF_PROTO_OUTPUT] = {"pprof_proto", "FILE", REPORTERS, "write every measure in pprof's own format"},
    [DUMP_OUTPUT] = {"save", "FILE", STARTERS | READERS, "write the dump with its names, for `show` and `diff`"},
    [SUPPRESSIONS_FLAG] = {"suppressions", "FILE", REPORTERS, "leave out leaks that match, as in LeakSanitizer"},
    [DEBUG_DIRECTORY_FLAG] = {"debug_dir", "DIRECTORY", REPORTERS, "also look here for debug information"},
    [TOP_FLAG] = {"top", "COUNT", REPORTERS, "print this many stacks of each kind"},
    [ONLY_FLAG] = {"only", "PROGRAM", REPORTERS, "count only the processes of these programs"},
    [SKIP_FLAG] = {"skip", "PROGRAM", REPORTERS, "leave out the processes of these programs"},
    [WAIT_FLAG] = {"wait", "daemons|all|none", STARTERS, "what to wait for once the program has ended"},
    [FAIL_FLAG] = {"fail_on_leaks", NULL, READERS | 1U << LEAKS, "have report and show exit with 23 on leaks"},
    [LIBGC_FLAG] = {"libgc", NULL, 1U << RUN, "put programs that use libgc on pacmalloc's collector"},
};

static char *flag_for(const char *key) {
    return g_strdelimit(g_strconcat("--", key, NULL), "_", '-');
}

static void print_flag(const char *key, const char *values, const char *summary) {
    g_autofree char *flag = flag_for(key);
    g_autofree char *form = g_strconcat(flag, values ? " " : "[=0|1]", values, NULL);
    printf("  %-26s%s\n", form, summary);
}

static void print_own_flags(const char *names, unsigned actions) {
    printf("\nFor %s:\n", names);
    for (size_t index = 0; index < COUNT_OF(own_flags); index++) {
        if (own_flags[index].actions == actions)
            print_flag(own_flags[index].key, own_flags[index].values, own_flags[index].summary);
    }
}

static _Noreturn void print_help(void) {
    puts("usage: pacmalloc run [OPTIONS] -- PROGRAM...      run a program on pacmalloc\n"
         "       pacmalloc leaks [OPTIONS] -- PROGRAM...    and report the blocks that it has lost\n"
         "       pacmalloc dry-run [OPTIONS] -- PROGRAM...  and report the blocks that gc=collect would take from it\n"
         "       pacmalloc profile [OPTIONS] -- PROGRAM...  and report its bytes and calls by stack\n"
         "       pacmalloc report [OPTIONS] PID             ask one of those three while it runs\n"
         "       pacmalloc show [OPTIONS] DUMP...           read a saved report\n"
         "       pacmalloc diff [OPTIONS] OLD NEW           compare two saved reports by stack\n"
         "       pacmalloc --help | --version\n\n"
         "For run, leaks, dry-run and profile, as in PACMALLOC_CONF:");
    for (const struct option_kind *kind = option_kinds; kind->key; kind++)
        print_flag(kind->key, kind->values, kind->summary);
    print_own_flags("all but run", REPORTERS);
    print_own_flags("all but run and diff", STARTERS | READERS);
    print_own_flags("leaks, dry-run and profile", STARTERS);
    print_own_flags("leaks, report and show", READERS | 1U << LEAKS);
    print_own_flags("run", 1U << RUN);
    puts("\nThe exit status is the program's, or 23 if it succeeded but leaked, or is not safe to collect.");
    exit(0);
}

static void handle_common_flag(const char *word) {
    if (g_str_equal(word, "--help") || g_str_equal(word, "-h")) print_help();
    if (!g_str_equal(word, "--version")) return;
    puts("pacmalloc " PACMALLOC_VERSION);
    exit(0);
}

static struct word word_of(const char *text, size_t length) {
    return word_from((struct span){text, text + length});
}

static _Noreturn void reject_flag(const char *flag, const struct word *key) {
    const char *similar = NULL;
    for (size_t index = 0; index < COUNT_OF(own_flags) && !similar; index++) {
        if (word_resembles(key, own_flags[index].key)) similar = own_flags[index].key;
    }
    for (const struct option_kind *kind = option_kinds; kind->key && !similar; kind++) {
        if (word_resembles(key, kind->key)) similar = kind->key;
    }
    if (similar) fail(STATUS_USAGE, "unknown option \"%s\" (did you mean %s?)", flag, flag_for(similar));
    fail(STATUS_USAGE, "unknown option \"%s\" (pacmalloc --help lists them)", flag);
}

/* `*words` is at the flag, and is left at the last word used. */
static const char *take_value(char ***words) {
    const char *flag = **words;
    const char *value = strchr(flag, '=') ? strchr(flag, '=') + 1 : *++*words;
    if (!value || !*value || g_str_has_prefix(value, "--")) fail(STATUS_USAGE, "%s needs a value", flag);
    return value;
}

/* `options` has just the one of that kind. */
static bool goes_with(enum action action, const struct option_kind *kind, const struct options *options) {
    if (action == DRY_RUN && options->sample) return false;
    if (action == RUN || !g_str_equal(kind->key, "gc")) return true;
    if (action == DRY_RUN) return options->gc == GC_DRY_RUN;
    return options->gc == GC_LEAKS || (options->gc == GC_OFF && action == PROFILE);
}

/* Children may start elsewhere, so the path is made absolute. */
static char *quoted_directory(const char *flag, const char *path) {
    g_autofree char *absolute = g_canonicalize_filename(path, NULL);
    if (!g_file_test(absolute, G_FILE_TEST_IS_DIR)) fail(STATUS_FAILED, "%s: there is no directory %s", flag, path);
    if (strpbrk(absolute, ",;\n\""))
        fail(STATUS_USAGE, "%s cannot pass on a path with a comma, semicolon, quote or newline: %s", flag, absolute);
    return g_strdup_printf("\"%s/\"", absolute);
}

static void add_option(struct arguments *arguments, const struct option_kind *kind, char ***words) {
    g_autofree char *flag = flag_for(kind->key);
    if (arguments->action > PROFILE)
        fail(STATUS_USAGE, "%s is for starting a program, not for %s", flag, action_names[arguments->action]);
    const char *value = kind->values || strchr(**words, '=') ? take_value(words) : "1";
    bool is_list = g_str_equal(kind->key, "gc_exempt");
    bool is_path = g_str_equal(kind->key, "dump_dir");
    g_autofree char *text =
        is_path ? quoted_directory(flag, value) : g_strdelimit(g_strdup(value), is_list ? ",;\n" : "", ':');
    struct word word = word_of(text, strlen(text));
    struct options options = {0};
    if (!kind->set(&options, &word))
        fail(STATUS_USAGE, "bad value \"%s\" for %s (expected %s)", value, flag, kind->expected);
    if (!goes_with(arguments->action, kind, &options))
        fail(STATUS_USAGE, "%s=%s does not go with %s", flag, value, action_names[arguments->action]);
    g_string_append_printf(arguments->options, ",%s=%s", kind->key, is_list || is_path ? text : word.letters);
}

static bool set_waiting(struct arguments *arguments, const struct word *word) {
    static const char *const names[] = {"daemons", "all", "none"};
    for (size_t index = 0; index < COUNT_OF(names); index++) {
        if (!word_is(word, names[index])) continue;
        arguments->waiting = (enum waiting)index;
        return true;
    }
    return false;
}

/* Null, or else what was expected. */
static const char *set_own_flag(struct arguments *arguments, size_t index, const char *value) {
    struct word word = word_of(value, strlen(value));
    guint64 top = 0;
    switch (index) {
    case SUPPRESSIONS_FLAG:
        g_ptr_array_add(arguments->suppression_files, (char *)value);
        return NULL;
    case DEBUG_DIRECTORY_FLAG:
        g_ptr_array_add(arguments->debug_directories, (char *)value);
        return NULL;
    case ONLY_FLAG:
        return selection_add(arguments->selection.only, value) ? NULL : "names of programs";
    case SKIP_FLAG:
        return selection_add(arguments->selection.skipped, value) ? NULL : "names of programs";
    case WAIT_FLAG:
        return set_waiting(arguments, &word) ? NULL : "daemons, all or none";
    case FAIL_FLAG:
        return word_to_switch(&word, &arguments->fails_on_leaks) ? NULL : "0 or 1";
    case LIBGC_FLAG:
        return word_to_switch(&word, &arguments->replaces_libgc) ? NULL : "0 or 1";
    case TOP_FLAG:
        if (!g_ascii_string_to_unsigned(value, 10, 1, SIZE_MAX, &top, NULL)) return "a whole number from 1";
        arguments->top = top;
        return NULL;
    default:
        arguments->outputs[index] = value;
        return NULL;
    }
}

static void add_own_flag(struct arguments *arguments, size_t index, char ***words) {
    g_autofree char *flag = flag_for(own_flags[index].key);
    if (!(own_flags[index].actions & 1U << arguments->action)) {
        GString *takers = g_string_new(NULL);
        for (size_t action = 0; action < COUNT_OF(action_names); action++) {
            if (own_flags[index].actions & 1U << action) g_string_append_printf(takers, "%s, ", action_names[action]);
        }
        fail(STATUS_USAGE, "%s is for %snot for %s", flag, takers->str, action_names[arguments->action]);
    }
    const char *value = own_flags[index].values || strchr(**words, '=') ? take_value(words) : "1";
    const char *expected = set_own_flag(arguments, index, value);
    if (expected) fail(STATUS_USAGE, "bad value \"%s\" for %s (expected %s)", value, flag, expected);
}

static void add_flag(struct arguments *arguments, char ***words) {
    handle_common_flag(**words);
    const char *name = **words + strspn(**words, "-");
    struct word key = word_of(name, strcspn(name, "="));
    for (const struct option_kind *kind = option_kinds; kind->key; kind++) {
        if (!word_is(&key, kind->key)) continue;
        add_option(arguments, kind, words);
        return;
    }
    for (size_t index = 0; index < COUNT_OF(own_flags); index++) {
        if (!word_is(&key, own_flags[index].key)) continue;
        add_own_flag(arguments, index, words);
        return;
    }
    reject_flag(**words, &key);
}

static enum action parse_action(const char *word) {
    if (!word) fail(STATUS_USAGE, "say what to do: the commands are " ALL_ACTIONS " (pacmalloc --help says more)");
    handle_common_flag(g_str_equal(word, "help") ? "--help" : word);
    if (g_str_equal(word, "dry_run") || g_str_equal(word, "dryrun")) return DRY_RUN;
    for (size_t action = 0; action < COUNT_OF(action_names); action++) {
        if (g_str_equal(word, action_names[action])) return (enum action)action;
    }
    fail(STATUS_USAGE, "unknown command \"%s\" (the commands are " ALL_ACTIONS ")", word);
}

/* Everything from a program's name on is the program's. Other operands may stand among the flags. */
struct arguments arguments_parse(char **words) {
    struct arguments arguments = {parse_action(*words), g_string_new(NULL), .suppression_files = g_ptr_array_new(),
                                  .debug_directories = g_ptr_array_new(),
                                  .selection = {g_ptr_array_new(), g_ptr_array_new()}};
    GPtrArray *operands = g_ptr_array_new();
    bool takes_flags = true;
    while (*++words) {
        if (takes_flags && g_str_equal(*words, "--")) {
            takes_flags = false;
        } else if (takes_flags && **words == '-') {
            add_flag(&arguments, &words);
        } else {
            g_ptr_array_add(operands, *words);
            takes_flags &= arguments.action > PROFILE;
        }
    }
    const char *wanted = arguments.action == REPORT ? "one process id"
                         : arguments.action == SHOW ? "a dump"
                         : arguments.action == DIFF ? "two dumps, the old and the new"
                                                    : "a program to run";
    if (operands->len == 0 || (arguments.action == REPORT && operands->len > 1) ||
        (arguments.action == DIFF && operands->len != 2))
        fail(STATUS_USAGE, "%s needs %s", action_names[arguments.action], wanted);
    g_ptr_array_add(operands, NULL);
    arguments.operands = (char **)g_ptr_array_free(operands, false);
    return arguments;
}
