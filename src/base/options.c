#include "base/options.h"

#include "base/bits.h"
#include "base/compiler.h"
#include "base/words.h"

/* Bytes. No program runs in less, so a smaller limit is a forgotten unit or a decimal comma. */
#define LIMIT_MIN MIB

/* Bytes. */
#define SAMPLE_MAX GIB

/* Per cent. */
#define OVERHEAD_MAX 10000

static bool set_stats(struct options *options, const struct word *value) {
    return word_to_switch(value, &options->stats);
}

static bool set_checks(struct options *options, const struct word *value) {
    if (!word_is(value, "full") && !word_is(value, "default")) return false;
    options->full_checks = word_is(value, "full");
    return true;
}

static bool set_limit(struct options *options, const struct word *value) {
    size_t limit = 0;
    if (!word_is(value, "none") && !word_to_size(value, &limit)) return false;
    if (limit != 0 && limit < LIMIT_MIN) return false;
    options->limit = limit;
    return true;
}

static bool set_huge_pages(struct options *options, const struct word *value) {
    bool wanted = false;
    if (!word_to_switch(value, &wanted)) return false;
    options->no_huge_pages = !wanted;
    return true;
}

static bool set_gc(struct options *options, const struct word *value) {
    static const char modes[][12] = {[GC_OFF] = "off",
                                     [GC_COLLECT] = "collect",
                                     [GC_LEAKS] = "leaks",
                                     [GC_QUARANTINE] = "quarantine",
                                     [GC_DRY_RUN] = "dry_run"};
    for (size_t mode = 0; mode < COUNT_OF(modes); mode++) {
        if (!word_is(value, modes[mode]) && !(mode == GC_DRY_RUN && word_is(value, "dryrun"))) continue;
        options->gc = (enum gc_mode)mode;
        return true;
    }
    bool is_on = true;
    if (!word_to_switch(value, &is_on) || is_on) return false;
    options->gc = GC_OFF;
    return true;
}

static bool set_gc_overhead(struct options *options, const struct word *value) {
    size_t percent = 0;
    if (!word_to_percent(value, &percent) || percent < 1 || percent > OVERHEAD_MAX) return false;
    options->gc_overhead = (unsigned)percent;
    return true;
}

static bool set_gc_concurrent(struct options *options, const struct word *value) {
    bool wanted = false;
    if (!word_is(value, "auto") && !word_to_switch(value, &wanted)) return false;
    options->gc_concurrent = word_is(value, "auto") ? CONCURRENT_IF_SHORTER
                             : wanted               ? CONCURRENT_ALWAYS
                                                    : CONCURRENT_NEVER;
    return true;
}

static const struct option_kind *kind_named(struct span key);

static bool add_exempt_name(struct exempt_names *exempt, struct span text) {
    struct word word = word_from(text);
    bool is_on = false;
    if (word_is(&word, "none") || word_to_switch(&word, &is_on)) {
        *exempt = (struct exempt_names){.drops_defaults = true};
        return !is_on;
    }
    struct word library = word_to_library(text);
    if (!*library.letters || kind_named(text) || exempt->count == EXEMPT_NAMES_MAX) return false;
    for (size_t index = 0; index < WORD_SIZE; index++) {
        if (library.letters[index] == '*') return false;
        exempt->names[exempt->count][index] = library.letters[index];
    }
    exempt->count++;
    return true;
}

/* Unlike the other options, this one adds to what it has. Blanks and colons part the names. */
static bool set_gc_exempt(struct options *options, const struct word *value) {
    struct exempt_names exempt = options->exempt;
    struct span name = span_first_token(value->source);
    if (name.start == name.end || span_find(value->source, '=') < value->source.end) return false;
    for (; name.start < name.end; name = span_first_token((struct span){name.end, value->source.end})) {
        if (!add_exempt_name(&exempt, name)) return false;
    }
    options->exempt = exempt;
    return true;
}

static bool set_stop(struct options *options, const struct word *value) {
    if (!word_is(value, "signal") && !word_is(value, "ptrace")) return false;
    options->stop = word_is(value, "signal") ? STOP_BY_SIGNAL : STOP_BY_PTRACE;
    return true;
}

static bool set_profile(struct options *options, const struct word *value) {
    return word_to_switch(value, &options->profile);
}

static bool set_sample(struct options *options, const struct word *value) {
    size_t bytes = 0;
    if (!word_to_size(value, &bytes) || bytes > SAMPLE_MAX) return false;
    options->sample = bytes;
    return true;
}

static bool set_listen(struct options *options, const struct word *value) {
    bool wanted = false;
    if (!word_to_switch(value, &wanted)) return false;
    options->no_listener = !wanted;
    return true;
}

/* A path may have blanks and colons in it. Unless it is in quotes, it ends before what can only be the next option. */
static bool set_dump_dir(struct options *options, const struct word *value) {
    struct span path = span_trimmed(value->source);
    if (path.start == path.end || bytes_between(path.start, path.end) > DUMP_DIRECTORY_MAX) return false;
    bool is_quoted = path.start > value->source.start && (path.start[-1] == '"' || path.start[-1] == '\'') &&
                     span_find((struct span){path.start, value->source.end}, path.start[-1]) == path.end;
    if (!is_quoted && span_find(value->source, '=') < value->source.end) return false;
    for (struct span token = span_first_token(path); !is_quoted && token.end < path.end;) {
        token = span_first_token((struct span){token.end, path.end});
        if (kind_named(token)) return false;
    }
    options->dump_directory = path;
    return true;
}

const struct option_kind option_kinds[] = {
    {"stats", NULL, "0 or 1", "print a summary at exit", set_stats},
    {"checks", "default|full", "default or full", "add canaries and poison", set_checks},
    {"limit", "SIZE", "a size of at least 1 MiB, such as 512m", "cap the heap", set_limit},
    {"huge_pages", NULL, "0 or 1", "ask for huge pages (on)", set_huge_pages},
    {"gc", "MODE", "off, collect, leaks, quarantine or dry_run", "off, collect, leaks, quarantine or dry_run", set_gc},
    {"gc_overhead", "PERCENT", "a whole percentage from 1 to 10000", "garbage allowed beside live data",
     set_gc_overhead},
    {"gc_concurrent", "auto|0|1", "auto, 0 or 1", "mark while the program runs", set_gc_concurrent},
    {"gc_exempt", "LIBRARY", "none, or the names of up to 16 libraries, such as libfoo.so.1",
     "never reclaim or report this library's blocks", set_gc_exempt},
    {"stop", "ptrace|signal", "ptrace or signal", "how threads are stopped", set_stop},
    {"profile", NULL, "0 or 1", "record bytes and calls by stack", set_profile},
    {"sample", "BYTES", "a size of at most 1 GiB, such as 512k", "record one stack in about so many bytes", set_sample},
    {"listen", NULL, "0 or 1", "keep a thread that answers `report` (on)", set_listen},
    {"dump_dir", "DIRECTORY", "a path of up to 4000 bytes",
     "where a process leaves its dump, with no command to take it", set_dump_dir},
    {NULL, NULL, NULL, NULL, NULL},
};

static void add_span(struct text *message, struct span span) {
    span = span_trimmed(span);
    text_add_quoted(message, span.start, bytes_between(span.start, span.end));
}

static void describe_unknown_key(struct text *message, struct span key) {
    text_add(message, "unknown option ");
    add_span(message, key);
    text_add(message, " in " OPTIONS_VARIABLE " (");
    struct word word = word_from(key);
    for (size_t index = 0; option_kinds[index].key; index++) {
        if (word_resembles(&word, option_kinds[index].key)) {
            text_add(message, "did you mean \"");
            text_add(message, option_kinds[index].key);
            text_add(message, "\"?)");
            return;
        }
    }
    for (size_t index = 0; option_kinds[index].key; index++) {
        text_add(message, index == 0 ? "the options are " : ", ");
        text_add(message, option_kinds[index].key);
    }
    text_add(message, ")");
}

static void describe_bad_value(struct text *message, const struct option_kind *option, struct span value) {
    text_add(message, "bad value ");
    add_span(message, value);
    text_add(message, " for option \"");
    text_add(message, option->key);
    text_add(message, "\" in " OPTIONS_VARIABLE " (expected ");
    text_add(message, option->expected);
    text_add(message, ")");
}

static const struct option_kind *kind_named(struct span key) {
    struct word word = word_from(key);
    for (const struct option_kind *kind = option_kinds; kind->key; kind++) {
        if (word_is(&word, kind->key)) return kind;
    }
    return NULL;
}

/* As the second half of "gc_exempt=libfoo,libbar". */
static bool continues_exempt_names(const struct options *options, struct span item) {
    struct span name = span_first_token(item);
    struct word library = word_to_library(name);
    return (options->exempt.count > 0 || options->exempt.drops_defaults) &&
           (library.source.start > name.start || library.source.end < name.end) && name.end == span_trimmed(item).end;
}

/* Returns false, and says why in `message`, if the item is not valid. */
static bool apply_item(struct options *options, struct span item, struct text *message) {
    struct span key = {item.start, span_find((struct span){item.start, span_find(item, '=')}, ':')};
    bool has_value = key.end < item.end;
    struct span value = {has_value ? key.end + 1 : item.end, item.end};
    struct word value_word = has_value ? word_from(value) : (struct word){.letters = "on"};

    const struct option_kind *kind = kind_named(key);
    if (kind && kind->set(options, &value_word)) return true;
    if (!kind && continues_exempt_names(options, item) && add_exempt_name(&options->exempt, span_trimmed(item)))
        return true;
    if (kind)
        describe_bad_value(message, kind, value);
    else
        describe_unknown_key(message, key);
    return false;
}

/* A clause is the text between commas, semicolons and newlines. Blanks and colons may part it into items, but they also
 * stand inside one, as in "limit: 512 MiB". So an item runs on until a token that looks like a key. */

/* A token of a clause, with the blanks, quotes and signs between it and the next. */
struct token {
    struct span text;
    struct span gap;
};

static struct token token_from(const char *start, const char *end) {
    struct span text = span_first_token((struct span){start, end});
    return (struct token){text, {text.end, span_first_token((struct span){text.end, end}).start}};
}

/* The first "=" or ":" after the token, or else a NUL. */
static char sign_after(struct token token) {
    struct span signs = span_trimmed(token.gap);
    return (char)(signs.start < signs.end ? *signs.start : '\0');
}

static bool is_plainly_a_key(struct token token) {
    return sign_after(token) == '=' || kind_named(token.text);
}

/* Whether the token that follows a key is its value, and not the key after a bare switch or a forgotten value. */
static bool is_value_of(struct token key, struct token token) {
    if (sign_after(key) == '\0') return !is_plainly_a_key(token) && sign_after(token) != ':';
    if (sign_after(key) == '=' && key.gap.end[-1] == '=') return true;
    return kind_named(key.text) ? !is_plainly_a_key(token) : sign_after(token) != '=';
}

/* Whether a token goes on with the value that starts at `value`. One with a colon after it is an unknown key in
 * jemalloc's style if it has a value of its own, unless it is a unit or a part of a path. */
static bool continues_value(const char *value, struct token token, const char *end) {
    if (is_plainly_a_key(token)) return false;
    if (sign_after(token) != ':' || token.gap.end == end || is_plainly_a_key(token_from(token.gap.end, end)))
        return true;
    size_t size = 0;
    struct word so_far = word_from((struct span){value, token.text.end});
    return word_to_size(&so_far, &size) || span_find(token.text, '/') < token.text.end;
}

/* The last token of the item that `key` begins. Nothing between a value's quotes is a key. */
static struct token last_of_item(struct token key, const char *end) {
    struct token last = token_from(key.gap.end, end);
    if (key.gap.end == end || !is_value_of(key, last)) return key;
    const char *value = last.text.start;
    bool is_quoted = value[-1] == '"' || value[-1] == '\'';
    const char *closing = is_quoted ? span_find((struct span){value, end}, value[-1]) : value;
    while (last.gap.end < end) {
        struct token next = token_from(last.gap.end, end);
        if (next.text.start >= closing && !continues_value(value, next, end)) break;
        last = next;
    }
    return last;
}

static void apply_clause(struct options *options, struct span clause, void (*complain)(struct text *message)) {
    /* Blanks do not matter inside a key either, so a clause that is valid as one item is never parted. */
    if (apply_item(options, clause, &(struct text){0})) return;
    while (clause.start < clause.end) {
        struct token key = token_from(clause.start, clause.end);
        struct token last = last_of_item(key, clause.end);
        /* An "=" that lacks its key or its value stays in the item, which is then refused. */
        struct span item = {span_find((struct span){clause.start, key.text.start}, '='),
                            sign_after(last) == '=' ? span_find(last.gap, '=') + 1 : last.text.end};
        if (item.start == item.end) return;
        struct text message = {0};
        if (!apply_item(options, item, &message)) complain(&message);
        clause.start = last.gap.end;
    }
}

static bool ends_clause(char letter) {
    return letter == '\0' || letter == ',' || letter == ';' || letter == '\n';
}

void options_parse(struct options *options, const char *string, void (*complain)(struct text *message)) {
    while (*string) {
        struct span clause = {string, string};
        while (!ends_clause(*clause.end))
            clause.end++;
        string = *clause.end ? clause.end + 1 : clause.end;
        apply_clause(options, clause, complain);
    }
}
