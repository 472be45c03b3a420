/* The processor time and memory of this process together with any marker that it starts. */
#pragma once

/* Starts a process that watches the memory of the whole machine, so nothing else may be running. */
void costs_start(void);

void costs_print(void);
