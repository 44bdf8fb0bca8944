#include "selftest.h"

#include "capture.h"

selftest_sample selftest;

/* The outputs before sample `now`, newest first, through a microphone's row of paths, each from its tap `first` on. */
static path_sum through(const fxhekm_sample *paths, int microphone, int32_t taps, int32_t first, uint32_t now)
{
    path_sum sum = 0;
    EACH(k, 0, SELFTEST_PLAYS_PLANT ? FXHEKM_LOUDSPEAKERS : 0) {
        const fxhekm_sample *tap = paths + (microphone * FXHEKM_LOUDSPEAKERS + k) * taps + first;
        const volatile sample_row *past = capture.frames + now;
        for (uint32_t count = (uint32_t)(taps - first) < now ? (uint32_t)(taps - first) : now; count--;) {
            sum += *tap++ * (fxhekm_word)(--past)->at[AT_Y + k];
        }
    }
    return sum;
}

void selftest_prepare(void)
{
    const fxhekm_config *config = &settings.config;
    const fxhekm_params *p = &config->params;
    if (selftest.ready || !capture.wanted) {
        return;
    }
    uint32_t now = capture.written; /* below the ring's length, and steady: no sample runs until `ready` is set */
    const volatile sample_row *given = capture.frames + now;
    EACH(j, 0, FXHEKM_REFERENCES) {
        path_sum echo = through(config->feedback, j, p->feedback_taps, 0, now);
        selftest.row.at[AT_X + j] = add_sound(given->at[AT_X + j], echo, p->feedback_shift);
    }
    EACH(m, 0, FXHEKM_MICROPHONES) {
        selftest.row.at[AT_E + m] = given->at[AT_E + m];
        selftest.heard[m] = through(config->secondary, m, p->secondary_taps, 1, now);
    }
    selftest.ready = true;
}
