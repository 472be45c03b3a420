#include "scheme/printer.h"

#include <float.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "scheme/errors.h"

/* Values. Enough to recognise a culprit by. */
#define BRIEF_COUNT 24

struct printer {
    struct vm *vm;
    FILE *file;
    bool quotes;
    size_t values_left;
};

static void print_value(struct printer *printer, value datum);

/* A flonum gets the fewest digits that read back as itself. */
void format_number(char text[NUMBER_TEXT_SIZE], value number) {
    if (is_fixnum(number)) {
        snprintf(text, NUMBER_TEXT_SIZE, "%" PRIdPTR, fixnum_of(number));
        return;
    }
    int length = 0;
    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        length = snprintf(text, NUMBER_TEXT_SIZE, "%.*g", digits, flonum_of(number));
        if (strtod(text, NULL) == flonum_of(number)) break;
    }
    if (!strpbrk(text, ".en")) memcpy(text + length, ".0", sizeof ".0");
}

static void print_string(struct printer *printer, const struct string *string) {
    if (!printer->quotes) {
        fwrite(string->text, 1, string->length, printer->file);
        return;
    }
    fputc('"', printer->file);
    for (size_t index = 0; index < string->length; index++) {
        char byte = string->text[index];
        if (byte == '"' || byte == '\\' || byte == '\n') fputc('\\', printer->file);
        fputc(byte == '\n' ? 'n' : byte, printer->file);
    }
    fputc('"', printer->file);
}

static void print_character(struct printer *printer, unsigned char byte) {
    if (printer->quotes && (byte == ' ' || byte == '\n')) {
        fputs(byte == ' ' ? "#\\space" : "#\\newline", printer->file);
    } else {
        fprintf(printer->file, "%s%c", printer->quotes ? "#\\" : "", byte);
    }
}

/* Returns false if the item was left out, as all that follow must be. */
static bool print_item(struct printer *printer, const char *before, value item) {
    fputs(before, printer->file);
    if (printer->values_left == 0) {
        fputs("...", printer->file);
        return false;
    }
    printer->values_left--;
    print_value(printer, item);
    return true;
}

static void print_list(struct printer *printer, value list) {
    const char *before = "(";
    for (; is_pair(list) && print_item(printer, before, car(printer->vm, list)); list = cdr(printer->vm, list))
        before = " ";
    if (!is_pair(list) && list != NIL) print_item(printer, " . ", list);
    fputc(')', printer->file);
}

static void print_vector(struct printer *printer, const struct vector *vector) {
    fputs("#(", printer->file);
    for (size_t index = 0; index < vector->length; index++) {
        if (!print_item(printer, index ? " " : "", heap_load(printer->vm, &vector->items[index]))) break;
    }
    fputc(')', printer->file);
}

static const char *procedure_name(struct vm *vm, value procedure) {
    if (has_tag(procedure, TAG_PRIMITIVE)) return primitive_of(procedure)->name;
    value name = heap_load(vm, &code_of(vm, procedure)->name);
    return name == FALSE ? "lambda" : name_of(vm, name);
}

static const char *constant_name(value constant) {
    if (constant == NIL) return "()";
    if (constant == UNSPECIFIED) return "#<unspecified>";
    return constant == TRUE ? "#t" : "#f";
}

static void print_value(struct printer *printer, value datum) {
    if (printer->values_left > BRIEF_COUNT) check_nesting(printer->vm);
    if (is_fixnum(datum) || has_tag(datum, TAG_FLONUM)) {
        char text[NUMBER_TEXT_SIZE];
        format_number(text, datum);
        fputs(text, printer->file);
    } else if (is_pair(datum)) {
        print_list(printer, datum);
    } else if (is_procedure(datum)) {
        fprintf(printer->file, "#<procedure %s>", procedure_name(printer->vm, datum));
    } else if (has_tag(datum, TAG_CHARACTER)) {
        print_character(printer, character_of(datum));
    } else if (!is_reference(datum)) {
        fputs(constant_name(datum), printer->file);
    } else if (has_type(datum, TYPE_SYMBOL)) {
        fputs(name_of(printer->vm, datum), printer->file);
    } else if (has_type(datum, TYPE_STRING)) {
        print_string(printer, string_of(datum));
    } else if (has_type(datum, TYPE_VECTOR)) {
        print_vector(printer, vector_of(datum));
    } else {
        fprintf(printer->file, "#<%s>", layouts[*(const uint32_t *)datum].name);
    }
}

void print(struct vm *vm, FILE *file, value datum, enum print_style style) {
    struct printer printer = {vm, file, style != PRINT_FOR_PEOPLE, style == PRINT_BRIEFLY ? BRIEF_COUNT : SIZE_MAX};
    print_value(&printer, datum);
}

struct text {
    char *bytes;
    size_t length;
};

static void *write_text(void *data) {
    const struct text *text = data;
    fwrite(text->bytes, 1, text->length, stdout);
    return NULL;
}

void print_to_output(struct vm *vm, value datum, enum print_style style) {
    struct text text;
    FILE *file = open_memstream(&text.bytes, &text.length);
    if (!file) fail_for_memory();
    print(vm, file, datum, style);
    if (fclose(file) != 0) fail_for_memory();
    heap_wait(vm, write_text, &text);
    free(text.bytes);
}
