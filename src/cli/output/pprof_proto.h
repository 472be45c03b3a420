/* A profile in pprof's own format: profile.proto, gzipped. It has its names in it, every measure, and every process. */
#pragma once

#include <stdio.h>

#include "cli/model/findings.h"

void write_pprof_proto(FILE *stream, const struct findings *findings);
