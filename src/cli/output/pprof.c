#include "cli/output/pprof.h"

#include <inttypes.h>

#include "base/bits.h"
#include "cli/common/messages.h"

/* Modules that took turns at one address are moved apart, to places from here that no process has. */
#define SPARE_START (UINT64_C(1) << 48)
#define SPARE_STRIDE (UINT64_C(1) << 36)

#define PAGE 4096

static int compare_modules(const void *first, const void *second) {
    uint64_t a = ((const struct module *)first)->code_start;
    uint64_t b = ((const struct module *)second)->code_start;
    return (a > b) - (a < b);
}

/* How far each module is moved. */
static GHashTable *place_modules(const GList *modules) {
    GHashTable *shifts = g_hash_table_new(NULL, NULL);
    uint64_t end = 0;
    for (uint64_t spare = SPARE_START; modules; modules = modules->next) {
        const struct module *module = modules->data;
        if (module->code_start < end)
            g_hash_table_insert(shifts, modules->data, GSIZE_TO_POINTER(spare += SPARE_STRIDE));
        end = MAX(end, module->code_end);
    }
    return shifts;
}

static void write_amount(FILE *stream, struct amount amount) {
    int64_t blocks = amount_blocks(amount);
    fprintf(stream, "%" PRId64 ": %" PRId64 " [%" PRId64 ": %" PRId64 "] @", blocks, amount.bytes, blocks,
            amount.bytes);
}

/* The readers take the first address for an instruction's, and the rest for return addresses. */
static void write_row(FILE *stream, const struct row *row, GHashTable *shifts) {
    write_amount(stream, row->amount);
    const struct stack *innermost = row->stack && row->stack->type ? row->stack->caller : row->stack;
    for (const struct stack *stack = innermost; stack; stack = stack->caller) {
        uint64_t bias =
            stack->module ? stack->module->bias + GPOINTER_TO_SIZE(g_hash_table_lookup(shifts, stack->module)) : 0;
        fprintf(stream, " 0x%" PRIx64, bias + stack->return_address - (stack == innermost));
    }
    fputs(innermost ? "\n" : " 0x1\n", stream);
}

void write_pprof(FILE *stream, const struct finding *finding, enum measure measure) {
    const struct ranking *ranking = &finding->rankings[measure];
    g_autoptr(GList) modules = g_list_sort(g_hash_table_get_values(finding->dump->modules), compare_modules);
    g_autoptr(GHashTable) shifts = place_modules(modules);
    fputs("heap profile: ", stream);
    write_amount(stream, ranking->total);
    fputs(" heapprofile\n", stream);
    FOR_EACH (const struct row, row, ranking->rows)
        write_row(stream, row, shifts);
    fputs("\nMAPPED_LIBRARIES:\n", stream);
    for (const GList *node = modules; node; node = node->next) {
        const struct module *module = node->data;
        uint64_t shift = GPOINTER_TO_SIZE(g_hash_table_lookup(shifts, module));
        g_autofree char *path = printable(module->path);
        fprintf(stream, "%08" PRIx64 "-%08" PRIx64 " r-xp %08" PRIx64 " 00:00 0 %s\n",
                (uint64_t)round_down(module->code_start, PAGE) + shift,
                (uint64_t)round_up(module->code_end, PAGE) + shift, (uint64_t)round_down(module->code_offset, PAGE),
                path);
    }
}
