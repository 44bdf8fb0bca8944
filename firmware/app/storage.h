/* The saved calibration. Load, save and forget only while sampling is stopped. docs/reference/protocol.md gives the format. */
#ifndef FXHEKM_STORAGE_H
#define FXHEKM_STORAGE_H

#include "settings.h"

/* Whether a slot holds the largest calibration that this build can have. */
bool storage_fits(void);
/* Take the settings from the newest record if it was saved on this built design and is valid, or else as built. */
void storage_load(void);
/* The newest whole record without its CRC, whether or not it suits this firmware; empty if there is none. Only to read. */
region storage_record(void);
/* A power cut during either of these leaves what was saved before, or what was asked for. */
bool storage_save(void);
bool storage_forget(void);

#endif
