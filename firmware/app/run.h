/* The modes, and the sample interrupt. */
#ifndef FXHEKM_RUN_H
#define FXHEKM_RUN_H

#include "settings.h"

typedef struct {
    uint32_t mode;
    uint32_t amplitude; /* of the probe, where 32768 is full scale */
    uint32_t samples;   /* stop after this many; 0 for never */
    uint32_t skip;      /* samples left out of the error's level */
    uint32_t captured;  /* samples to capture, from the first */
    uint32_t probed;    /* the loudspeaker that plays the probe */
} run_plan;

uint32_t run_mode(void);
/* Stop whatever runs, and start from rest. */
answer run_start(const run_plan *plan);
void run_stop(uint32_t reason);
/* The main loop's share: the watchdog, and the self-test's plant. */
void run_poll(void);

/* Whether the board has converters for this design, as live mode and the probe need. */
bool run_wired(void);
/* One sample in lockstep, from the references and then the errors. It reaches no converter. */
void run_step(const fxhekm_sample *heard, fxhekm_sample *y);
/* Start a capture, and return the number of its first sample. */
uint64_t run_capture(uint32_t count);
/* Write the reply to STATUS, and return the place after it. */
uint8_t *run_status(uint8_t *reply);
/* The weights as they have adapted; empty before the controller first runs. */
region run_weights(void);
/* One of the regions from REGION_RUNNING_PARAMS to REGION_RUNNING_FEEDBACK, as tracking has left it. Only to read, and
 * empty unless the controller has run since the settings last changed. */
region run_learnt(uint32_t index);

#endif
