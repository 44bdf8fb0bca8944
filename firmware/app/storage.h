/* The saved calibration. Call these only while sampling is stopped. docs/reference/protocol.md gives the format. */
#ifndef FXHEKM_STORAGE_H
#define FXHEKM_STORAGE_H

#include <stdbool.h>

/* Whether a slot holds the largest calibration that this build can have. */
bool storage_fits(void);
/* Take the settings from the newest record if it was saved on this built design and is valid, or else as built. */
void storage_load(void);
/* A power cut during either of these leaves what was saved before, or what was asked for. */
bool storage_save(void);
bool storage_forget(void);

#endif
