/* The size of each step, in logs, for both number formats. */
#ifndef FXHEKM_STEP_H
#define FXHEKM_STEP_H

#include "fxhekm.h"
#include "fxhekm_cpu.h"
#include "fxhekm_log.h"

/* The boost is not spent while the energy is this far (30 dB) below its recent peak: there is nothing to learn. */
#define FXHEKM_STARVED (10 * FXHEKM_LOG_ONE)

/* The coarse step looks at what moves slowly only once a tick. Its two straight lines each make the gain too large, by
 * two thirds of their greatest error on average. */
static inline void fxhekm_step_hold(fxhekm_step *step, const fxhekm_params *p)
{
    step->least_energy = step->peak_energy - p->energy_floor;
    step->log_step = p->log_step + step->boost - 2 * (step->median - step->baseline) - 4 * FXHEKM_COARSE_ERROR / 3;
}

static inline void fxhekm_step_init(fxhekm_step *step, const fxhekm_params *p)
{
    step->energy = step->peak_energy = p->energy_start;
    step->median = step->baseline = p->scale_floor;
    step->boost = p->boost;
    fxhekm_step_hold(step, p);
}

/* Follows the levels by one sample, and returns the error's as the gate and the table see it. `divisor` receives what
 * the step is divided by. `energy` includes delta. */
static inline int32_t fxhekm_step_level(fxhekm_step *step, const fxhekm_params *p, int32_t error, int32_t energy,
                                        int32_t *divisor)
{
    int32_t norm = fxhekm_max(energy, step->peak_energy - p->energy_floor);
    step->energy = energy;
    step->peak_energy = fxhekm_max(step->peak_energy, energy);
    *divisor = norm * p->normalise;
    if (FXHEKM_RARELY(!p->scale_rate)) {
        return error;
    }
    int32_t level = error - (norm >> 1), move = level > step->median ? p->scale_rate : -p->scale_rate;
    step->median = fxhekm_max(step->median + move, p->scale_floor);
    /* The gate reopens during a long burst of foreign noise, so the step shrinks by the burst's power. */
    *divisor += 2 * fxhekm_max(step->median - step->baseline, 0);
    return level - step->median;
}

/* Beyond its ends the table is flat, so f(e) goes on as a straight line through zero. `place` has `bits` of fraction. */
static inline int32_t fxhekm_within_table(int32_t place, int32_t bits)
{
    const int32_t last = ((FXHEKM_TABLE_SIZE - 1) << bits) - 1;
    return FXHEKM_USUALLY((uint32_t)place <= (uint32_t)last) ? place : place < 0 ? 0 : last;
}

/* f(e) / e. */
static inline int32_t fxhekm_step_shape(const fxhekm_params *p, const int32_t *table, int32_t level)
{
    const int32_t at = fxhekm_within_table((level - p->table_start) >> (p->table_shift - 8), 8);
    const int32_t *entry = table + (at >> 8);
    return entry[0] + (((entry[1] - entry[0]) * (at & 255)) >> 8);
}

/* The coarse forms of those two. */
static inline int32_t fxhekm_coarse_level(fxhekm_step *step, const fxhekm_params *p, int32_t error, int32_t energy, int32_t *divisor)
{
    step->energy = energy;
    *divisor = fxhekm_max(energy, step->least_energy);
    const int32_t level = error - (*divisor >> 1) - step->median;
    step->median += level > 0 ? p->scale_rate : -p->scale_rate;
    return level;
}

static inline int32_t fxhekm_coarse_shape(const fxhekm_params *p, const int32_t *table, int32_t level)
{
    return table[fxhekm_within_table((level - p->table_start) >> p->table_shift, 0)];
}

static inline void fxhekm_step_tick(fxhekm_step *step, const fxhekm_params *p, int32_t least_boost)
{
    step->median = fxhekm_max(step->median, p->scale_floor);
    if (step->energy > step->peak_energy - FXHEKM_STARVED) {
        step->boost = fxhekm_max(step->boost - p->boost_decay, least_boost);
    }
    step->baseline = fxhekm_min(step->baseline + p->baseline_rate, step->median);
    step->peak_energy = fxhekm_max(step->peak_energy - p->energy_release, step->energy);
    if (p->coarse_step) {
        fxhekm_step_hold(step, p);
    }
}

#endif
