/* The slow walk over the weights, a few in each tick. */
#include "fxhekm_supervisor.h"

#define WIND_UP_LEAK 1024 /* Q16, a pass: brings the output back under a clip that stops adaptation */

/* Leak some weights, and remember them or put them back. The first retry after a trip starts from the good weights. If
 * that trips as well they are no longer good, and later retries start from zero.
 *
 * The `count` good weights follow the weights. `updates` is how many each could have had in this tick. */
FXHEKM_INLINE void visit_weights(fxhekm_upkeep *u, const fxhekm_params *p, const fxhekm_supervisor *supervisor,
                                 bool helping, word_t *weights, int32_t count, int32_t updates)
{
    int32_t end = fxhekm_min(u->next + p->upkeep_taps, count);
    word_t *weight = weights + u->next, *good = weight + count, *const stop = weights + end;
    if (FXHEKM_RARELY(supervisor->mute)) {
        for (; weight != stop; weight++, good++) {
            *weight = supervisor->strikes == 1 ? *good : 0;
        }
    } else {
        const int32_t part = u->leak, owed = u->owed;
        do {
            word_t kept = leak(*weight, part, owed);
            *weight++ = kept;
            if (FXHEKM_USUALLY(helping)) {
                *good = approach(*good, kept);
            }
            good++;
        } while (weight != stop);
    }
    u->next = end;
    u->samples += updates;
    if (end == count) {
        /* Weights that are not being updated keep their values, however long the noise pauses. */
        u->owed = u->samples - u->still;
        u->leak = 2 * u->held > u->samples ? WIND_UP_LEAK : 2 * u->owed > u->samples ? p->leak : 0;
        u->next = u->still = u->held = u->samples = 0;
    }
}

static void place_weights(word_t *weights, const word_t *initial, int32_t count)
{
    for (int32_t k = 0; k < count; k++) {
        weights[k] = weights[count + k] = initial[k];
    }
}

/* After a change of the plant, and during a mute, the step is ready to learn quickly again. */
static inline void renew_boost(fxhekm_step *step, const fxhekm_params *p, const fxhekm_supervisor *supervisor, int32_t verdict)
{
    if (verdict == FXHEKM_CHANGED || verdict == FXHEKM_MUTED) {
        step->boost = p->boost - supervisor->strikes * FXHEKM_LOG_ONE;
    }
}
