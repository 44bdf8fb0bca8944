/* The configuration that the controller runs on: the built design's at first, in RAM so that it can be changed. */
#ifndef FXHEKM_SETTINGS_H
#define FXHEKM_SETTINGS_H

#include "fxhekm_config.h"
#include "protocol.h"

/* The params, and then each of the core's arrays. The first seven have their own number as a region. */
#define SETTINGS_REGIONS (1u + FXHEKM_ARRAYS)
#define FIRST_SETTINGS 7u

/* The length of the supervisor's model follows the measured path, so a new measurement needs room to spare. */
#define PRIMARY_ROOM (FXHEKM_PRIMARY_TAPS ? FXHEKM_PRIMARY_TAPS + FXHEKM_PRIMARY_TAPS / 4 + 32 : 0)
#define SETTINGS_MEMORY_WORDS \
    FXHEKM_WORDS(FXHEKM_TAPS, FXHEKM_SECONDARY_TAPS, PRIMARY_ROOM, FXHEKM_FEEDBACK_TAPS, FXHEKM_WHITENING_TAPS)

typedef struct {
    fxhekm_config config;
    uint64_t hash;
    bool checked;   /* false from an edit until a commit: nothing may run on it */
    uint32_t edits; /* counts every change */
    uint32_t flags; /* FLAG_SAVED and FLAG_SAVED_IGNORED */
} settings_state;

extern settings_state settings;

typedef struct {
    uint8_t *start;
    uint32_t bytes;
} region;

/* All the room for one of the settings, and the part in use. `index` is below SETTINGS_REGIONS. */
region settings_room(uint32_t index);
uint32_t settings_used(uint32_t index);

int32_t settings_built_limit(void);
void settings_use_built(void);
/* Call before writing to a region. */
void settings_edit(void);
/* Accept the edits under a new hash, if they fit the room, keep the built output limit, and are safe for the core. */
answer settings_commit(uint64_t hash);

#endif
