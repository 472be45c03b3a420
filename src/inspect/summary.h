/* The lines that stats=1 prints at exit. */
#pragma once

void summary_print(void);
