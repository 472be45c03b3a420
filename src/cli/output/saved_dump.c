#include "cli/output/saved_dump.h"

#include <inttypes.h>

#include "cli/model/frames.h"

static void write_text(FILE *stream, const char *text) {
    for (; text && *text; text++) {
        if (*text == '\\' || *text == '\n' || *text == '\r') fputc('\\', stream);
        fputc(*text == '\n' ? 'n' : *text == '\r' ? 'r' : *text, stream);
    }
    fputc('\n', stream);
}

static void write_names(FILE *stream, const struct stack *stack, const GArray *frames) {
    const struct frame *innermost = &g_array_index(frames, struct frame, 0);
    if (!innermost->function && !innermost->file) return;
    FOR_EACH (const struct frame, frame, frames) {
        fprintf(stream, "name %" PRIu64 " %" PRIu64 " ", stack->module->number, stack->return_address);
        write_text(stream, frame->function);
        if (!frame->file) continue;
        fprintf(stream, "source %u ", frame->line);
        write_text(stream, frame->file);
    }
}

/* Any names that it had are among those known now. */
void write_saved_dump(FILE *stream, const struct dump *dump) {
    for (const char *line = dump->text.start, *end; line < dump->text.end; line = end) {
        end = strchr(line, '\n') + 1;
        if (strncmp(line, "name ", strlen("name ")) != 0 && strncmp(line, "source ", strlen("source ")) != 0)
            fwrite(line, 1, (size_t)(end - line), stream);
    }
    g_autoptr(GHashTable) written = g_hash_table_new(NULL, NULL);
    for (guint number = 1; number < dump->stacks->len; number++) {
        const struct stack *stack = g_ptr_array_index(dump->stacks, number);
        const GArray *frames = stack->module ? frames_of_call(stack) : NULL;
        if (frames && g_hash_table_add(written, (void *)frames)) write_names(stream, stack, frames);
    }
    fputs("end\n", stream);
}
