/* gc=dry_run: finds out whether a program is safe to collect, and reclaims nothing.
 *
 * As the program allocates, surveys condemn each block that a collection would have reclaimed, and note a checksum of
 * it. True garbage is never touched again. So a condemned block that the program frees, resizes or changes was
 * misjudged, and is charged as such to the stack that allocated it. */
#pragma once

#include "inspect/record/block_owners.h"
#include "os/stop/world.h"

/* Before each allocation. The caller holds no lock. */
void dry_run_keep_pace(size_t size);

/* For a condemned block whose record has been taken. */
void dry_run_note_misjudged(struct record record);

/* For the rest, the caller holds every lock. The first is for a trace job, and finds the blocks that have changed. It
 * returns null, or else why it could not. */
const char *dry_run_compare(const struct world *world);

uint64_t dry_run_survey_count(void);

/* Why a survey has failed, or null. */
const char *dry_run_refusal(void);
