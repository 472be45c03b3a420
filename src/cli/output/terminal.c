#include "cli/output/terminal.h"

#include <inttypes.h>

#include "base/text.h"
#include "cli/common/messages.h"
#include "cli/model/frames.h"

/* Stacks printed by default. */
#define LEAK_TOP 100
#define PROFILE_TOP 5

#define PLAIN ""
#define BOLD "1"
#define FAINT "2"
#define RED "1;31"
#define YELLOW "1;33"
#define CYAN "1;36"

static FILE *output;
static bool uses_colour;

static G_GNUC_PRINTF(2, 3) void print(const char *style, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *raw = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *text = printable(raw);
    if (uses_colour && *style) {
        fprintf(output, "\033[%sm%s\033[0m", style, text);
    } else {
        fputs(text, output);
    }
}

static void end_line(void) {
    fputc('\n', output);
}

static char *amount_in_words(struct amount amount) {
    g_autofree char *size = size_in_words(amount.bytes < 0 ? -(uint64_t)amount.bytes : (uint64_t)amount.bytes);
    int64_t blocks = amount_blocks(amount);
    return g_strdup_printf("%s%s in %" PRId64 " block%s", amount.bytes < 0 ? "-" : "", size, blocks,
                           blocks == 1 ? "" : "s");
}

static void print_frame(const struct frame *frame) {
    g_autofree char *place = frame_place(frame);
    print(PLAIN, "%s ", frame->function ? frame->function : "??");
    print(FAINT, "%s%s", place, frame->is_inlined ? " (inlined)" : "");
}

static void print_stack(const struct stack *stack) {
    g_autoptr(GPtrArray) frames = frames_of_stack(stack);
    for (guint index = 0; index < frames->len; index++) {
        print(FAINT, "    #%u ", index);
        print_frame(g_ptr_array_index(frames, index));
        end_line();
    }
    if (frames->len == 0) fputs("    (no stack)\n", output);
}

static void print_hop(const struct hop *hop, bool is_last) {
    print(PLAIN, "      -> a block of %" PRIu64 " bytes", hop->size);
    if (hop->stack) {
        print(PLAIN, hop->stack->type ? " of " : " from ");
        print_frame(&g_array_index(frames_of_call(hop->stack), struct frame, 0));
    }
    if (!is_last) print(PLAIN, ", by its word at +%" PRIu64, hop->offset);
    end_line();
}

static void print_path(const struct path *path) {
    g_autofree char *root = path_root_in_words(path);
    print(BOLD, "    kept alive by %s", root);
    end_line();
    for (guint index = 0; index < path->hops->len; index++) {
        bool is_last = index + 1 == path->hops->len;
        if (is_last && path->length > path->hops->len)
            fprintf(output, "      -> %" PRIu64 " more blocks\n", path->length - path->hops->len);
        print_hop(&g_array_index(path->hops, struct hop, index), is_last);
    }
}

static void print_ranking(const struct finding *finding, enum measure measure, size_t top) {
    static const char *const labels[][2] = {
        {RED, "Direct leak of"}, {YELLOW, "Indirect leak of"}, {RED, "Used after being judged garbage:"},
        {CYAN, "Live:"},         {CYAN, "At the peak:"},       {CYAN, "Since the last report:"}};
    const GArray *rows = finding->rankings[measure].rows;
    size_t count = rows ? MIN(rows->len, top ? top : measure <= MISJUDGED ? LEAK_TOP : PROFILE_TOP) : 0;
    for (size_t index = 0; index < count; index++) {
        const struct row *row = &g_array_index(rows, struct row, index);
        g_autofree char *amount = amount_in_words(row->amount);
        end_line();
        print(labels[measure][0], "%s %s", labels[measure][1], amount);
        if (row->stack && row->stack->type) print(labels[measure][0], " of type %s", row->stack->type);
        end_line();
        print_stack(row->stack);
        FOR_EACH (const struct path, path, finding->dump->paths) {
            if (measure == LIVE_BYTES && path->stack == row->stack) print_path(path);
        }
    }
    if (rows && rows->len > count) fprintf(output, "\nand %zu smaller stacks, which --top shows\n", rows->len - count);
}

static void print_total(const char *name, struct amount amount) {
    g_autofree char *words = amount_in_words(amount);
    fprintf(output, "  %-24s%s\n", name, words);
}

static void print_health(const struct dump *dump) {
    fputs("  heap:", output);
    for (size_t index = 0; index < HEALTH_COUNT; index++) {
        g_autofree char *name = g_strdelimit(g_strdup(health_names[index]), "_", ' ');
        struct text size = {0};
        text_add_size(&size, dump->health[index]);
        fprintf(output, "%s %s %s", index > 0 ? "," : "", name, size.bytes);
    }
    end_line();
}

static bool has_faults(const struct finding *finding) {
    return finding_leaked(finding).blocks || finding->rankings[MISJUDGED].total.blocks;
}

static void print_verdict(const struct finding *finding) {
    uint64_t count = finding->dump->dry_collections;
    if (has_faults(finding)) {
        print(RED, ": not safe to collect");
    } else {
        print(BOLD, ": no block misjudged in %" PRIu64 " collection%s", count, count == 1 ? "" : "s");
    }
}

static void print_summary(const struct finding *finding) {
    static const char *const names[] = {
        "leaked directly:", "leaked indirectly:", "misjudged:", "live:", "peak:", "since the last report:"};
    const struct dump *dump = finding->dump;
    print(BOLD, "pacmalloc: process %" PRIu64 " (%s)", dump->process_id, dump->command);
    if (!dump->ending) print(PLAIN, ", still running");
    if (dump->signal) print(PLAIN, ", ended by signal %" PRIu64 " (%s)", dump->signal, g_strsignal((int)dump->signal));
    if (dump->is_surveyed && finding_leaked(finding).blocks == 0) print(BOLD, ": no leaks");
    if (dump->is_dry_run) print_verdict(finding);
    end_line();
    for (enum measure measure = has_faults(finding) ? DIRECT_LEAKS : LIVE_BYTES; measure < MEASURE_COUNT; measure++) {
        if (finding->rankings[measure].rows) print_total(names[measure], finding->rankings[measure].total);
    }
    if (finding->rankings[MISJUDGED].total.blocks)
        fputs("  Their pointers were hidden. If a library allocates them, try again with --gc-exempt LIBRARY.\n",
              output);
    if (finding->suppressed.blocks) print_total("suppressed:", finding->suppressed);
    if (dump->is_profiled) print_health(dump);
    if (dump->sample)
        fprintf(output, "  The figures are estimates, from one sample in about %" PRIu64 " bytes.\n", dump->sample);
    const char *remarks[][2] = {
        {dump->is_dry_run ? "The dry run is incomplete, because " : "Leaks were not sought, because ", dump->refusal},
        {"Note that ", dump->caveat}};
    for (size_t index = 0; index < G_N_ELEMENTS(remarks); index++) {
        if (!remarks[index][1]) continue;
        print(YELLOW, "  %s%s.", remarks[index][0], remarks[index][1]);
        end_line();
    }
}

static void print_rules(const GArray *rules) {
    FOR_EACH (const struct rule, rule, rules) {
        g_autofree char *amount = amount_in_words(rule->matched);
        if (rule->matched.blocks) {
            print(PLAIN, "pacmalloc: %s:%zu: leak:%s suppressed %s", rule->file, rule->line, rule->pattern, amount);
        } else {
            print(PLAIN, "pacmalloc: %s:%zu: leak:%s is unused", rule->file, rule->line, rule->pattern);
        }
        end_line();
    }
}

void print_findings(FILE *stream, const struct findings *findings, size_t top) {
    output = stream;
    const char *no_colour = g_getenv("NO_COLOR");
    uses_colour = isatty(fileno(stream)) && !(no_colour && *no_colour) && g_strcmp0(g_getenv("TERM"), "dumb") != 0;
    FOR_EACH (const struct finding, finding, findings->processes) {
        print_summary(finding);
        for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
            print_ranking(finding, measure, top);
        if (finding->dump->is_profiled || has_faults(finding)) end_line();
    }
    print_rules(findings->rules);
    for (guint index = 0; index < findings->notes->len; index++) {
        print(PLAIN, "pacmalloc: %s", (const char *)g_ptr_array_index(findings->notes, index));
        end_line();
    }
    fflush(stream);
}
