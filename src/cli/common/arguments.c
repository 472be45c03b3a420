#include "cli/common/arguments.h"

#include <stdio.h>

#include "base/options.h"
#include "cli/common/messages.h"

static const char action_names[][8] = {"run", "leaks", "dry-run", "profile", "report", "show"};

/* The first are numbered as the outputs are. */
enum { SUPPRESSIONS_FLAG = OUTPUT_COUNT, DEBUG_DIRECTORY_FLAG, TOP_FLAG };

static const struct {
    const char *key;
    const char *values;
    const char *summary;
} report_flags[] = {
    [JSON_OUTPUT] = {"json", "FILE", "write the report as JSON; - is standard output"},
    [HTML_OUTPUT] = {"html", "FILE", "write a page with a flame graph and a table"},
    [PPROF_OUTPUT] = {"pprof", "FILE", "write the live profile for pprof and jeprof"},
    [PPROF_PEAK_OUTPUT] = {"pprof_peak", "FILE", "likewise the profile at the peak"},
    [DUMP_OUTPUT] = {"save", "FILE", "write the dump, for `show`"},
    [SUPPRESSIONS_FLAG] = {"suppressions", "FILE", "leave out leaks that match, as in LeakSanitizer"},
    [DEBUG_DIRECTORY_FLAG] = {"debug_dir", "DIRECTORY", "also look here for debug information"},
    [TOP_FLAG] = {"top", "COUNT", "print this many stacks of each kind"},
};

static char *flag_for(const char *key) {
    return g_strdelimit(g_strconcat("--", key, NULL), "_", '-');
}

static void print_flag(const char *key, const char *values, const char *summary) {
    g_autofree char *flag = flag_for(key);
    g_autofree char *form = g_strconcat(flag, values ? " " : "[=0|1]", values, NULL);
    printf("  %-26s%s\n", form, summary);
}

static _Noreturn void print_help(void) {
    puts("usage: pacmalloc run [OPTIONS] -- PROGRAM...      run a program on pacmalloc\n"
         "       pacmalloc leaks [OPTIONS] -- PROGRAM...    and report the blocks that it has lost\n"
         "       pacmalloc dry-run [OPTIONS] -- PROGRAM...  and report the blocks that gc=collect would take from it\n"
         "       pacmalloc profile [OPTIONS] -- PROGRAM...  and report live and peak bytes by stack\n"
         "       pacmalloc report [OPTIONS] PID             ask one of those three while it runs\n"
         "       pacmalloc show [OPTIONS] DUMP...           read a saved report\n"
         "       pacmalloc --help | --version\n\n"
         "For run, leaks, dry-run and profile, as in PACMALLOC_CONF:");
    for (const struct option_kind *kind = option_kinds; kind->key; kind++)
        print_flag(kind->key, kind->values, kind->summary);
    puts("\nFor all but run:");
    for (size_t index = 0; index < COUNT_OF(report_flags); index++)
        print_flag(report_flags[index].key, report_flags[index].values, report_flags[index].summary);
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
    for (size_t index = 0; index < COUNT_OF(report_flags) && !similar; index++) {
        if (word_resembles(key, report_flags[index].key)) similar = report_flags[index].key;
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

static void add_option(struct arguments *arguments, const struct option_kind *kind, char ***words) {
    g_autofree char *flag = flag_for(kind->key);
    if (arguments->action > PROFILE)
        fail(STATUS_USAGE, "%s is for starting a program, not for %s", flag, action_names[arguments->action]);
    const char *value = kind->values || strchr(**words, '=') ? take_value(words) : "1";
    bool is_list = g_str_equal(kind->key, "gc_exempt");
    g_autofree char *text = g_strdelimit(g_strdup(value), is_list ? ",;\n" : "", ':');
    struct word word = word_of(text, strlen(text));
    struct options options = {0};
    if (!kind->set(&options, &word))
        fail(STATUS_USAGE, "bad value \"%s\" for %s (expected %s)", value, flag, kind->expected);
    if (!goes_with(arguments->action, kind, &options))
        fail(STATUS_USAGE, "%s=%s does not go with %s", flag, value, action_names[arguments->action]);
    g_string_append_printf(arguments->options, ",%s=%s", kind->key, is_list ? text : word.letters);
}

static void add_report_flag(struct arguments *arguments, size_t index, char ***words) {
    if (arguments->action == RUN)
        fail(STATUS_USAGE, "%s is for leaks, dry-run, profile, report and show, not for run", **words);
    const char *value = take_value(words);
    guint64 top = 0;
    if (index < OUTPUT_COUNT) {
        arguments->outputs[index] = value;
    } else if (index != TOP_FLAG) {
        g_ptr_array_add(index == SUPPRESSIONS_FLAG ? arguments->suppression_files : arguments->debug_directories,
                        (char *)value);
    } else if (g_ascii_string_to_unsigned(value, 10, 1, SIZE_MAX, &top, NULL)) {
        arguments->top = top;
    } else {
        fail(STATUS_USAGE, "bad value \"%s\" for --top (expected a whole number from 1)", value);
    }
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
    for (size_t index = 0; index < COUNT_OF(report_flags); index++) {
        if (!word_is(&key, report_flags[index].key)) continue;
        add_report_flag(arguments, index, words);
        return;
    }
    reject_flag(**words, &key);
}

static enum action parse_action(const char *word) {
    if (!word)
        fail(STATUS_USAGE, "say what to do: run, leaks, dry-run, profile, report or show (pacmalloc --help says more)");
    handle_common_flag(g_str_equal(word, "help") ? "--help" : word);
    if (g_str_equal(word, "dry_run") || g_str_equal(word, "dryrun")) return DRY_RUN;
    for (size_t action = 0; action < COUNT_OF(action_names); action++) {
        if (g_str_equal(word, action_names[action])) return (enum action)action;
    }
    fail(STATUS_USAGE, "unknown command \"%s\" (the commands are run, leaks, dry-run, profile, report and show)", word);
}

/* Everything from a program's name on is the program's. Other operands may stand among the flags. */
struct arguments arguments_parse(char **words) {
    struct arguments arguments = {parse_action(*words), g_string_new(NULL), .suppression_files = g_ptr_array_new(),
                                  .debug_directories = g_ptr_array_new()};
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
                                                    : "a program to run";
    if (operands->len == 0 || (arguments.action == REPORT && operands->len > 1))
        fail(STATUS_USAGE, "%s needs %s", action_names[arguments.action], wanted);
    g_ptr_array_add(operands, NULL);
    arguments.operands = (char **)g_ptr_array_free(operands, false);
    return arguments;
}
