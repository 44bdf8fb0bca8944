/* The plain loop: one reference, one loudspeaker and one microphone, in as few cycles as can be. */
#include "fxhekm_tick.h"

static void plain_init(state_t *s, const config_t *config, word_t *memory)
{
    const fxhekm_params *p = &config->params;
    const int32_t length = FXHEKM_X_LENGTH_(p->taps, p->secondary_taps, p->primary_taps, p->feedback_taps);
    place_weights(memory, config->weights, p->taps);
    memory = place_path(&s->x_path, config->secondary, p->secondary_taps, memory + 2 * p->taps);
    place_path(&s->y_path, config->secondary, p->secondary_taps, s->x_path.stages); /* the same copy of the taps */
    s->y_path.stages = memory;
    memory = place_path(&s->echo_path, config->feedback, p->feedback_taps, memory + FXHEKM_STAGE_WORDS_);
    memory = place_history(&s->xs, memory, length, 1) + 2 * length / PER_WORD;
    s->ys.newest = s->xs.newest + 2 * length;
    place_regressor(&s->filtered, &s->whitener, p, memory);
    start_tick(s, p, 0);
    rewind_glance(s, p);
    s->settle = p->settle;
    s->extras = p->whitening_taps | p->compensate | p->feedback_taps | p->limiter_attack;
    s->threshold = s->limiter.limit = output_limit(p);
    s->shift = p->output_shift;
    s->half = (1 << p->output_shift) >> 1;
    start_energy(&s->energy, p);
    fxhekm_step_init(&s->step, p);
}

FXHEKM_OUTLINE sample_t limited_output(state_t *s, word_t y)
{
    return s->y = limit(&s->counters, &s->limiter, &s->config->params, y, 0, &s->hold);
}

FXHEKM_INLINE sample_t plain_output(state_t *s, sample_t x)
{
    s->x = x = narrow(&s->counters, x - s->bias);
    word_t y = finish_output(s->partial + product(s->weights[0], x), s->shift);
    if (FXHEKM_RARELY(s->supervisor.mute)) {
        y = 0;
    } else if (FXHEKM_RARELY(exceeds(y, s->threshold))) {
        return limited_output(s, y);
    }
    return s->y = (sample_t)y;
}

/* The error after delay compensation. `withheld` receives what the limiter kept back. */
FXHEKM_INLINE sample_t compensated(state_t *s, const fxhekm_params *p, sample_t e, word_t *withheld)
{
    word_t heard = bounded(rescale(through(&s->y_path, &s->ys), p->antinoise_shift));
    word_t intended = p->compensate ? as_antinoise(p, weigh(s->weights, s->filtered.newest, p->taps)) : 0;
    e = narrow(&s->counters, e + compensation(p, s->limiter.cut, heard, intended, withheld));
    if (FXHEKM_RARELY(s->limiter.clipped != 0)) {
        attack(&s->limiter, p);
        s->threshold = s->limiter.cut ? 0 : s->limiter.limit;
    }
    return e;
}

/* The gain of this sample's update, or 0 while adaptation rests. */
FXHEKM_INLINE word_t plain_gain(state_t *s, const fxhekm_params *p, sample_t e, word_t withheld, level_t energy)
{
    int32_t normaliser, level = fxhekm_step_level(&s->step, p, log_size(e), log_energy(energy), &normaliser);
    if (FXHEKM_RARELY(s->settle | s->hold | s->supervisor.mute)) {
        s->upkeep.held += s->hold != 0;
        s->settle -= s->settle != 0;
        s->hold -= s->hold != 0;
        return 0;
    }
    if (gate_shuts(p, level)) {
        s->counters.gated++;
        return 0;
    }
    if (FXHEKM_RARELY(!excited(&s->energy, energy))) {
        return 0;
    }
    if (FXHEKM_RARELY(withheld != 0)) {
        e = narrow(&s->counters, e - withheld);
    }
    return gain(&s->counters, s->config, &s->step, e, level, normaliser);
}

/* Learns from `e`, given the newest sample of the secondary path's output. `extras` is a constant, so that a design
 * that has none does not pay for asking about each. */
FXHEKM_INLINE void learn(state_t *s, sample_t e, word_t filtered, const bool extras)
{
    const fxhekm_params *p = &s->config->params;
    const int32_t head = extras ? p->whitening_taps : 0;
    sample_t entering = narrow(&s->counters, extras && p->effort_taps ? bounded(filtered) + dither(s->config, &s->dither) : filtered);
    push(&s->filtered, entering);
    const sample_t *window = s->filtered.newest;
    if (head) {
        entering = whiten(&s->counters, &s->whitener, p, s->config->whitening, &s->filtered);
        window = s->whitener.whitened.newest;
    }
    word_t withheld = 0;
    sample_t error = extras && (p->compensate | p->limiter_attack) ? compensated(s, p, e, &withheld) : e;
    word_t g = plain_gain(s, p, error, withheld, slide_energy(&s->energy, entering, window[p->taps], p->taps));
    if (FXHEKM_RARELY(g == 0)) {
        s->upkeep.still++;
    }
    slow_work(s, p, e);

    const sample_t *direction = head ? s->whitener.direction.newest : s->filtered.newest;
    sum_t sum = descend(&s->counters, s->weights, g, s->whitener.head, direction, s->xs.newest - 1, head, p->taps);
    s->partial = start_output(&s->counters, sum, s->half);
    if (extras && p->feedback_taps) {
        s->echo = bounded(rescale(through(&s->echo_path, &s->ys), p->feedback_shift));
        s->bias = s->echo + offset_in_samples(s->x_offset);
    }
}

FXHEKM_OUTLINE void learn_with_extras(state_t *s, sample_t e, word_t filtered) { learn(s, e, filtered, true); }

FXHEKM_INLINE void plain_adapt(state_t *s, sample_t e)
{
    const int32_t dc_coefficient = s->config->params.dc_coefficient;
    if (FXHEKM_RARELY(dc_coefficient)) {
        e = narrow(&s->counters, e - offset_in_samples(s->e_offset));
        s->x_offset = follow_offset(s->x_offset, s->x, dc_coefficient);
        s->e_offset = follow_offset(s->e_offset, e, dc_coefficient);
        s->bias = s->echo + offset_in_samples(s->x_offset);
    } else {
        e = admit(&s->counters, e);
    }
    push(&s->xs, s->x);
    push_beside(&s->ys, &s->xs, s->y);
    s->xs.newest[-1] = 0; /* stands in for the sample to come */
    word_t sum = through(&s->x_path, &s->xs);
    word_t filtered = rescale(sum, s->config->params.filtered_shift);
    if (FXHEKM_RARELY(s->extras)) {
        learn_with_extras(s, e, filtered);
    } else {
        learn(s, e, filtered, false);
    }
}
