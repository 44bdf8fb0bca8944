/* The paper's update: w += mu f(e) x' / (delta + |x'|^2), for |e| below the gate. */

/* `coarse` says whether the design has `coarse_step`. */
FXHEKM_INLINE int32_t energy_level(level_t energy, const bool coarse) { return coarse ? coarse_log_energy(energy) : log_energy(energy); }

/* The error's level, as the gate and the table see it. `normaliser` receives what the step is divided by. */
FXHEKM_INLINE int32_t error_level(fxhekm_step *step, const fxhekm_params *p, sample_t e, int32_t energy, int32_t *normaliser, const bool coarse)
{
    return coarse ? fxhekm_coarse_level(step, p, coarse_log_size(e), energy, normaliser) : fxhekm_step_level(step, p, log_size(e), energy, normaliser);
}

FXHEKM_INLINE bool gate_shuts(const fxhekm_params *p, int32_t level) { return FXHEKM_RARELY(level >= p->log_gate); }

/* mu f(e) / (delta + |x'|^2), as e times a sum of logs: f(e) / e from the table, mu, and the normaliser. */
FXHEKM_INLINE word_t gain(fxhekm_counters *counters, const config_t *config, const fxhekm_step *step, sample_t e,
                          int32_t level, int32_t normaliser, const bool coarse)
{
    const fxhekm_params *p = &config->params;
    const int32_t log = coarse ? fxhekm_coarse_shape(p, config->table, level) + step->log_step
                               : fxhekm_step_shape(p, config->table, level) + p->log_step + step->boost;
    return amplify(counters, e, log - normaliser, coarse);
}

/* w += gain x'. The same pass sums the next output, which is returned. The first `head` of a whitened direction are
 * kept apart from the rest. */
FXHEKM_INLINE sum_t descend(fxhekm_counters *counters, word_t *weights, word_t gain, const sample_t *first,
                            const sample_t *rest, const sample_t *xs, int32_t head, int32_t taps)
{
    sum_t sum = head ? update(weights, first, xs, gain, head, &counters->saturations) : -(sum_t)0;
    if (head && head == taps) {
        return sum;
    }
    return sum + update(weights + head, rest, xs + head, gain, taps - head, &counters->saturations);
}

/* The same with no sum, for every microphone but the last. */
FXHEKM_INLINE void descend_blindly(fxhekm_counters *counters, word_t *weights, word_t gain, const sample_t *first,
                                   const sample_t *rest, int32_t head, int32_t taps)
{
    if (head) {
        move(weights, first, gain, head, &counters->saturations);
    }
    if (taps != head) {
        move(weights + head, rest, gain, taps - head, &counters->saturations);
    }
}
