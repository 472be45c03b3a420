/* The report for people. */
#pragma once

#include <stdio.h>

#include "cli/model/findings.h"

/* `top` is how many stacks of each kind to print, or 0 for the default. */
void print_findings(FILE *stream, const struct findings *findings, size_t top);
