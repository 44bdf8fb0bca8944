/* The self-test's plant. The host leaves the noise at both microphones in the capture ring, and the design's own path
 * estimates carry the output to them. The long sums run in the main loop, between interrupts, so the interrupt costs
 * what it does in live mode however long the paths are.
 *
 * A decimating controller's estimates are not at the converters' rate. For it the host leaves what the microphones
 * heard in the simulation, the output's share included. */
#ifndef FXHEKM_SELFTEST_H
#define FXHEKM_SELFTEST_H

#include "samples.h"
#include "settings.h"

#define SELFTEST_PLAYS_PLANT (FXHEKM_DECIMATION == 1)

typedef struct {
    volatile bool ready;     /* set by the main loop, and cleared by the interrupt */
    volatile sample_row row; /* the references, and the noise at the error microphones */
    volatile path_sum heard[FXHEKM_MICROPHONES]; /* the past outputs through the secondary paths */
} selftest_sample;

extern selftest_sample selftest;

/* Make the next sample ready, unless it is. */
void selftest_prepare(void);

ROW_STEP void selftest_references(sample_row *row)
{
    EACH(c, AT_X, AT_Y) {
        row->at[c] = selftest.row.at[c];
    }
}

ROW_STEP void selftest_errors(sample_row *row)
{
    const fxhekm_config *config = &settings.config;
    const fxhekm_params *p = &config->params;
    EACH(m, 0, FXHEKM_MICROPHONES) {
        int16_t e = selftest.row.at[AT_E + m];
        path_sum sum = selftest.heard[m];
        EACH(k, 0, SELFTEST_PLAYS_PLANT ? FXHEKM_LOUDSPEAKERS : 0) {
            sum += config->secondary[(m * FXHEKM_LOUDSPEAKERS + k) * p->secondary_taps] * (fxhekm_word)row->at[AT_Y + k];
        }
        row->at[AT_E + m] = add_sound(e, -sum, p->antinoise_shift);
    }
    selftest.ready = false;
}

#endif
