#include "fxhekm_valid.h"

#include "fxhekm_log.h"

#define MAX_LOG (200 * FXHEKM_LOG_ONE)
#define MAX_REGRESSOR (1 << 20) /* samples of every filtered reference together */
#define MAX_ENTRY (60 * FXHEKM_LOG_ONE) /* so that a difference times a Q8 fraction fits */

static bool within(int32_t value, int32_t low, int32_t high) { return value >= low && value <= high; }
static bool is_log(int32_t value) { return within(value, -MAX_LOG, MAX_LOG); }
static bool is_rate(int32_t value) { return within(value, 0, MAX_LOG); }
static bool is_shift(int32_t value) { return within(value, 0, 30); }

static bool channels_valid(const fxhekm_params *p)
{
    if (!p->microphones) {
        return !(p->loudspeakers | p->references | p->structure | p->unheard_level | p->decimation | p->tracking);
    }
    return within(p->microphones, 1, FXHEKM_MAX_CHANNELS) && within(p->loudspeakers, 1, FXHEKM_MAX_CHANNELS) &&
           within(p->structure, 0, 2) && (p->structure == 1 ? !p->references : within(p->references, 1, FXHEKM_MAX_CHANNELS)) &&
           within(p->unheard_level, 0, 1 << 17) && within(p->tracking, 0, 1);
}

static bool resampling_valid(const fxhekm_params *p)
{
    if (!p->decimation) {
        return !p->resampling_taps;
    }
    return within(p->decimation, 2, FXHEKM_MAX_DECIMATION) && within(p->resampling_taps, 1, FXHEKM_MAX_TAPS) &&
           p->resampling_taps % p->decimation == 0 && is_shift(p->decimator_shift) && is_shift(p->interpolator_shift);
}

static bool lengths_valid(const fxhekm_params *p)
{
    if (!(channels_valid(p) && resampling_valid(p) && within(p->taps, 1, FXHEKM_MAX_TAPS) &&
          within(p->secondary_taps, 1, FXHEKM_MAX_TAPS) && within(p->primary_taps, 0, FXHEKM_MAX_TAPS) &&
          within(p->feedback_taps, 0, FXHEKM_MAX_TAPS) && within(p->whitening_taps, 0, p->taps - 1) &&
          within(p->effort_taps, 0, 4 * MAX_REGRESSOR))) {
        return false;
    }
    const int32_t branches = p->loudspeakers * p->microphones * FXHEKM_INPUTS(p->structure, p->references, p->microphones);
    return branches * p->taps <= MAX_REGRESSOR;
}

int32_t fxhekm_items(const fxhekm_params *p, fxhekm_array array)
{
    if (!lengths_valid(p)) {
        return -1;
    }
    const int32_t j = p->microphones ? p->references : 1, k = fxhekm_max(p->loudspeakers, 1), m = fxhekm_max(p->microphones, 1);
    const int32_t inputs = FXHEKM_INPUTS(p->structure, j, m);
    const int32_t items[FXHEKM_ARRAYS] = {
        FXHEKM_TABLE_SIZE,        k * inputs * p->taps,       m * k * p->secondary_taps, m * j * p->primary_taps,
        j * k * p->feedback_taps, inputs * p->whitening_taps, p->effort_taps,            2 * p->resampling_taps,
    };
    return (uint32_t)array < FXHEKM_ARRAYS ? items[array] : -1;
}

static bool times_valid(const fxhekm_params *p)
{
    return p->limit_hold >= 0 && p->settle >= 0 && within(p->tick_samples, 4, FXHEKM_MAX_TICK) &&
           within(p->smoothing_shift, 0, 12) && within(p->trip_ticks, 0, 65535) && within(p->mute_ticks, 1, 65535) &&
           within(p->upkeep_taps, 1, MAX_REGRESSOR) && within(p->probe_taps, 1, MAX_REGRESSOR);
}

static bool step_valid(const fxhekm_params *p)
{
    return within(p->normalise, 0, 1) && within(p->compensate, 0, 1) && is_log(p->log_step) && is_log(p->log_delta) &&
           is_log(p->log_gate) && is_log(p->table_start) && within(p->table_shift, 8, 16) && is_rate(p->energy_floor) &&
           is_log(p->energy_start) && is_rate(p->energy_release) && is_rate(p->scale_rate) && is_log(p->scale_floor) &&
           is_rate(p->baseline_rate) && is_rate(p->boost) && is_rate(p->boost_decay) && within(p->leak, 0, 32767) &&
           p->least_energy >= 0 && is_rate(p->limiter_attack) && within(p->limiter_release, 0, 1 << 18) &&
           (p->compensate || !p->effort_taps) && within(p->block_update, 0, !p->decimation && p->taps >= 8) &&
           within(p->coarse_step, 0, p->normalise && p->scale_rate);
}

static bool scales_valid(const fxhekm_params *p)
{
    return p->output_limit >= 0 && within(p->dc_coefficient, 0, 16384) && within(p->output_shift, 0, 13) &&
           is_shift(p->filtered_shift) && is_shift(p->antinoise_shift) && is_shift(p->primary_shift) &&
           is_shift(p->feedback_shift) && is_shift(p->whitened_shift) && is_shift(p->direction_shift) &&
           (!p->compensate || is_shift(p->output_shift + p->antinoise_shift - p->filtered_shift));
}

static bool tracking_valid(const fxhekm_params *p)
{
    return !p->tracking || (p->least_level >= 0 && is_log(p->probe_level) &&
                            within(p->fitting_taps, 1, FXHEKM_MAX_TAPS) && within(p->fitting_pieces, 1, 4096) &&
                            within(p->fitting_cycles, 0, 1 << 30));
}

bool fxhekm_params_valid(const fxhekm_params *p, const int32_t *table)
{
    for (int32_t k = 0; k < FXHEKM_TABLE_SIZE; k++) {
        if (!within(table[k], -MAX_ENTRY, MAX_ENTRY)) {
            return false;
        }
    }
    return lengths_valid(p) && times_valid(p) && step_valid(p) && scales_valid(p) && tracking_valid(p);
}
