/* A dump as --save writes it: with the names that are known now, since its program may later be rebuilt or removed. */
#pragma once

#include <stdio.h>

#include "cli/model/dump.h"

void write_saved_dump(FILE *stream, const struct dump *dump);
