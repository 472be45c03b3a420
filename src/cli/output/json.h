/* The report for programs. docs/formats.md describes it. */
#pragma once

#include <json-c/json.h>
#include <stdio.h>

#include "cli/model/findings.h"

void write_json(FILE *stream, const struct findings *findings);

/* Null for null. Bytes that are not UTF-8 become U+FFFD. */
json_object *json_text(const char *text);

/* All but the rankings, the timeline and the paths. */
json_object *json_process(const struct finding *finding);
