#pragma once

#include <stdio.h>

#include "scheme/values.h"

enum print_style {
    PRINT_FOR_PEOPLE, /* display */
    PRINT_FOR_READER, /* write */
    PRINT_BRIEFLY,    /* as write, but it ends, even on a cycle */
};

void print(struct vm *vm, FILE *file, value datum, enum print_style style);

/* A write may block, so the text is put together first and written while the collector need not wait. */
void print_to_output(struct vm *vm, value datum, enum print_style style);

enum { NUMBER_TEXT_SIZE = 32 };

void format_number(char text[NUMBER_TEXT_SIZE], value number);
