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
    static const char modes[][12] = {
        [GC_OFF] = "off", [GC_COLLECT] = "collect", [GC_LEAKS] = "leaks", [GC_QUARANTINE] = "quarantine"};
    for (size_t mode = 0; mode < COUNT_OF(modes); mode++) {
        if (!word_is(value, modes[mode])) continue;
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

const struct option_kind option_kinds[] = {
    {"stats", NULL, "0 or 1", "print a summary at exit", set_stats},
    {"checks", "default|full", "default or full", "add canaries and poison", set_checks},
    {"limit", "SIZE", "a size of at least 1 MiB, such as 512m", "cap the heap", set_limit},
    {"huge_pages", NULL, "0 or 1", "ask for huge pages (on)", set_huge_pages},
    {"gc", "MODE", "off, collect, leaks or quarantine", "off, collect, leaks or quarantine", set_gc},
    {"gc_overhead", "PERCENT", "a whole percentage from 1 to 10000", "garbage allowed beside live data",
     set_gc_overhead},
    {"gc_concurrent", "auto|0|1", "auto, 0 or 1", "mark while the program runs", set_gc_concurrent},
    {"stop", "ptrace|signal", "ptrace or signal", "how threads are stopped", set_stop},
    {"profile", NULL, "0 or 1", "record live and peak bytes by stack", set_profile},
    {"sample", "BYTES", "a size of at most 1 GiB, such as 512k", "record one stack in about so many bytes", set_sample},
    {"listen", NULL, "0 or 1", "keep a thread that answers `report` (on)", set_listen},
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

/* Leaves `message` empty if the item is valid. */
static void apply_item(struct options *options, struct span item, struct text *message) {
    struct span key = {item.start, item.start};
    while (key.end < item.end && *key.end != '=')
        key.end++;
    bool has_value = key.end < item.end;
    struct span value = {has_value ? key.end + 1 : item.end, item.end};

    struct word key_word = word_from(key);
    struct word value_word = has_value ? word_from(value) : (struct word){"on"};
    for (size_t index = 0; option_kinds[index].key; index++) {
        const struct option_kind *option = &option_kinds[index];
        if (!word_is(&key_word, option->key)) continue;
        if (!option->set(options, &value_word)) describe_bad_value(message, option, value);
        return;
    }
    describe_unknown_key(message, key);
}

static bool ends_item(char letter) {
    return letter == '\0' || letter == ',' || letter == ';' || letter == '\n';
}

void options_parse(struct options *options, const char *string, void (*complain)(struct text *message)) {
    while (*string) {
        struct span item = {string, string};
        while (!ends_item(*item.end))
            item.end++;
        string = *item.end ? item.end + 1 : item.end;

        item = span_trimmed(item);
        if (item.start == item.end) continue;
        struct text message = {0};
        apply_item(options, item, &message);
        if (message.length > 0) complain(&message);
    }
}
