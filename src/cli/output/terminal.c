#include "cli/output/terminal.h"

#include <inttypes.h>

#include "base/text.h"
#include "cli/common/messages.h"
#include "cli/model/frames.h"

/* Stacks printed by default. */
#define LEAK_TOP 100
#define PROFILE_TOP 5

/* Moments of a timeline that are printed. */
#define MOMENT_TOP 8

/* Of many processes, those that get a summary of their own, of each kind. The rest are only counted. */
#define PROCESS_TOP 10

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

static char *change_in_words(struct amount change, struct amount old) {
    g_autofree char *words = amount_in_words(change);
    g_autofree char *before = amount_in_words(old);
    return g_strdup_printf("%s%s, from %s", change.bytes > 0 ? "+" : "", words, before);
}

static char *rounded_size(uint64_t bytes) {
    struct text size = {0};
    text_add_size(&size, bytes);
    return g_strdup(size.bytes);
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

static const struct {
    const char *style;
    const char *of_row;
    const char *of_total; /* null for a measure whose total is another's */
} labels[MEASURE_COUNT] = {
    [DIRECT_LEAKS] = {RED, "Direct leak of", "leaked directly:"},
    [INDIRECT_LEAKS] = {YELLOW, "Indirect leak of", "leaked indirectly:"},
    [MISJUDGED] = {RED, "Used after being judged garbage:", "misjudged:"},
    [LIVE_BYTES] = {CYAN, "Live:", "live:"},
    [PEAK_BYTES] = {CYAN, "At the peak:", "peak:"},
    [GROWTH] = {CYAN, "Since the last report:", "since the last report:"},
    [ALLOCATIONS] = {CYAN, "Most calls:", "allocated in all:"},
    [ALLOCATED] = {CYAN, "Most bytes allocated:", NULL},
    [TEMPORARY] = {CYAN, "Temporary:", "temporary:"},
};

static void print_row(const struct findings *findings, const struct row *row, enum measure measure) {
    const char *style = labels[measure].style;
    g_autofree char *amount =
        findings->is_comparison ? change_in_words(row->amount, row->old) : amount_in_words(row->amount);
    end_line();
    print(style, "%s %s", labels[measure].of_row, amount);
    if (row->stack && row->stack->type) print(style, " of type %s", row->stack->type);
    if (!findings->is_comparison && findings->processes->len > 1) {
        if (row->process_count > 1) print(style, ", in %u processes", row->process_count);
        print(PLAIN, "%s %" PRIu64 " (%s)", row->process_count > 1 ? " such as" : ", in process", row->dump->process_id,
              row->dump->command);
    }
    end_line();
    print_stack(row->stack);
    FOR_EACH (const struct path, path, row->dump->paths) {
        if (measure == LIVE_BYTES && path->stack == row->stack) print_path(path);
    }
}

static void print_rankings(const struct findings *findings, const struct finding *finding, size_t top) {
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        const GArray *rows = finding->rankings[measure].rows;
        if (!rows) continue;
        size_t count = MIN(rows->len, top ? top : measure <= MISJUDGED ? LEAK_TOP : PROFILE_TOP);
        for (size_t index = 0; index < count; index++)
            print_row(findings, &g_array_index(rows, struct row, index), measure);
        if (rows->len > count) fprintf(output, "\nand %zu smaller stacks, which --top shows\n", rows->len - count);
    }
}

static void print_moment(const struct moment *moment) {
    g_autofree char *live = rounded_size((uint64_t)moment->live_bytes);
    g_autofree char *resident = moment->resident_bytes ? rounded_size((uint64_t)moment->resident_bytes) : g_strdup("?");
    print(PLAIN, "  %10.2f s %12s %12s", (double)moment->milliseconds / 1000, live, resident);
    const struct share *share = moment->shares->len > 0 ? &g_array_index(moment->shares, struct share, 0) : NULL;
    const struct frame *frame = share ? first_own_frame(share->stack) : NULL;
    if (frame) {
        g_autofree char *bytes = rounded_size((uint64_t)share->bytes);
        print(PLAIN, "  %s from ", bytes);
        print_frame(frame);
    }
    end_line();
}

/* The highest moment in each of some equal stretches of time. */
static void print_timeline(const GArray *moments) {
    if (moments->len < 3) return;
    const struct moment *first = &g_array_index(moments, struct moment, 0);
    const struct moment *last = first + moments->len - 1;
    uint64_t stretch = last->milliseconds / MOMENT_TOP + 1;
    end_line();
    print(CYAN, "%-14s %12s %12s  %s", "Over time:", "live", "RSS", "largest stack");
    end_line();
    for (const struct moment *moment = first, *highest = first; moment <= last; moment++) {
        if (moment->live_bytes > highest->live_bytes) highest = moment;
        if (moment < last && moment[1].milliseconds / stretch == moment->milliseconds / stretch) continue;
        print_moment(highest);
        highest = moment + 1;
    }
}

static void print_total(const char *name, struct amount amount) {
    g_autofree char *words = amount_in_words(amount);
    fprintf(output, "  %-24s%s\n", name, words);
}

static void print_health(const struct dump *dump) {
    fputs("  heap:", output);
    for (size_t index = 0; index < HEALTH_COUNT; index++) {
        g_autofree char *name = g_strdelimit(g_strdup(health_names[index]), "_", ' ');
        g_autofree char *size = rounded_size(dump->health[index]);
        fprintf(output, "%s %s %s", index > 0 ? "," : "", name, size);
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

static void print_totals(const struct finding *finding) {
    for (enum measure measure = has_faults(finding) ? DIRECT_LEAKS : LIVE_BYTES; measure < MEASURE_COUNT; measure++) {
        if (finding->rankings[measure].rows && labels[measure].of_total)
            print_total(labels[measure].of_total, finding->rankings[measure].total);
    }
    if (finding->suppressed.blocks) print_total("suppressed:", finding->suppressed);
}

static void print_summary(const struct finding *finding) {
    const struct dump *dump = finding->dump;
    print(BOLD, "pacmalloc: process %" PRIu64 " (%s)", dump->process_id, dump->command);
    if (!dump->ending) print(PLAIN, ", still running");
    if (g_strcmp0(dump->ending, "check") == 0) print(PLAIN, ", at a check that it asked for");
    if (dump->signal) print(PLAIN, ", ended by signal %" PRIu64 " (%s)", dump->signal, g_strsignal((int)dump->signal));
    if (dump->is_surveyed && finding_leaked(finding).blocks == 0) print(BOLD, ": no leaks");
    if (dump->is_dry_run) print_verdict(finding);
    end_line();
    print_totals(finding);
    if (finding->rankings[MISJUDGED].total.blocks)
        fputs("  Their pointers were hidden. If a library allocates them, try again with --gc-exempt LIBRARY.\n",
              output);
    if (finding->inherited.blocks && !dump->ending) print_total("lost, but its parent's:", finding->inherited);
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

/* Where there are too many, those that ended last are shown, and so the program itself. */
static void print_summaries(const GArray *processes) {
    enum { CLEAN, FAULTY, DOUBTFUL, KIND_COUNT };
    static const char *const kind_names[] = {"", " with faults", " with remarks"};
    guint counts[KIND_COUNT] = {0};
    g_autoptr(GPtrArray) shown = g_ptr_array_new();
    for (guint index = processes->len; index-- > 0;) {
        struct finding *finding = &g_array_index(processes, struct finding, index);
        size_t kind = finding->dump->refusal || finding->dump->caveat ? DOUBTFUL : has_faults(finding) ? FAULTY : CLEAN;
        if (++counts[kind] <= PROCESS_TOP) g_ptr_array_add(shown, finding);
    }
    for (guint index = shown->len; index-- > 0;)
        print_summary(g_ptr_array_index(shown, index));
    for (size_t kind = 0; kind < KIND_COUNT; kind++) {
        if (counts[kind] > PROCESS_TOP)
            fprintf(output, "pacmalloc: and %u more%s, which --json and --html list\n", counts[kind] - PROCESS_TOP,
                    kind_names[kind]);
    }
}

static void print_sum(const struct findings *findings) {
    const struct finding *sum = &findings->overall;
    print(BOLD, "pacmalloc: all %u processes", findings->processes->len);
    if (sum->rankings[DIRECT_LEAKS].rows && finding_leaked(sum).blocks == 0) print(BOLD, ": no leaks");
    end_line();
    print_totals(sum);
}

static void print_side(const char *name, const GArray *processes, guint first, guint end) {
    print(BOLD, "pacmalloc: %s: ", name);
    if (end - first != 1) print(PLAIN, "%u processes%s", end - first, end > first ? ", such as " : "");
    const struct dump *last = end > first ? g_array_index(processes, struct finding, end - 1).dump : NULL;
    if (last) print(PLAIN, "process %" PRIu64 " (%s)", last->process_id, last->command);
    end_line();
}

static void print_difference(const struct findings *findings) {
    print_side("old", findings->processes, 0, findings->old_count);
    print_side("new", findings->processes, findings->old_count, findings->processes->len);
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        const struct ranking *ranking = &findings->overall.rankings[measure];
        if (!ranking->rows || !labels[measure].of_total) continue;
        g_autofree char *change = change_in_words(ranking->total, ranking->old_total);
        fprintf(output, "  %-24s%s\n", labels[measure].of_total, ranking->rows->len > 0 ? change : "no change");
    }
}

static void print_figures(const struct findings *findings, size_t top) {
    const struct finding *shown = &findings->overall;
    if (findings->is_comparison) {
        print_difference(findings);
    } else if (findings->processes->len == 1) {
        shown = &g_array_index(findings->processes, struct finding, 0);
        print_summary(shown);
        print_timeline(shown->dump->moments);
    } else if (findings->processes->len > 1) {
        print_summaries(findings->processes);
        print_sum(findings);
    }
    print_rankings(findings, shown, top);
    if (shown->rankings[LIVE_BYTES].rows || has_faults(shown)) end_line();
}

static void print_rules(const GPtrArray *rules) {
    for (guint index = 0; index < rules->len; index++) {
        const struct rule *rule = g_ptr_array_index(rules, index);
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
    print_figures(findings, top);
    print_rules(findings->rules);
    for (guint index = 0; index < findings->notes->len; index++) {
        print(PLAIN, "pacmalloc: %s", (const char *)g_ptr_array_index(findings->notes, index));
        end_line();
    }
    fflush(stream);
}
