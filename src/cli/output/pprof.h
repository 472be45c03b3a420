/* A profile in the text format of gperftools, which pprof, google-pprof and jeprof read. */
#pragma once

#include <stdio.h>

#include "cli/model/findings.h"

/* Sampled figures are written scaled. */
void write_pprof(FILE *stream, const struct finding *finding, enum measure measure);
