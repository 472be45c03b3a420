/* The report as one page that needs nothing else. */
#pragma once

#include <stdio.h>

#include "cli/model/findings.h"

void write_html(FILE *stream, const struct findings *findings);
