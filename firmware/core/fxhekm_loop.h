/* The plain loop: one reference, one loudspeaker and one microphone, in as few cycles as can be. */
#include "fxhekm_tick.h"

FXHEKM_OUTLINE sample_t limited_output(state_t *s, word_t y)
{
    if (s->supervisor.mute) {
        return s->y = 0;
    }
    s->y = limit(&s->counters, &s->limiter, &s->config->params, y, 0, &s->hold);
    heed_rests(s);
    return s->y;
}

FXHEKM_INLINE sample_t answer(state_t *s, sample_t x)
{
    s->x = x;
    const word_t y = finish_output(s->partial + product(s->weights[0], x), s->shift);
    return FXHEKM_RARELY(exceeds(y, s->threshold)) ? limited_output(s, y) : (s->y = (sample_t)y);
}

static sample_t first_output(state_t *s, sample_t x);

FXHEKM_OUTLINE sample_t unusual_output(state_t *s, sample_t x)
{
    return s->general ? first_output(s, x) : answer(s, narrow(&s->counters, x - s->bias));
}

/* The general loop's `bias` is NO_SAMPLE, so one test serves for that too. */
FXHEKM_INLINE sample_t plain_output(state_t *s, sample_t x)
{
    const word_t heard = x - s->bias;
    return FXHEKM_USUALLY(is_sample(heard)) ? answer(s, (sample_t)heard) : unusual_output(s, x);
}

FXHEKM_INLINE sample_t without_offsets(state_t *s, sample_t e)
{
    const int32_t coefficient = s->config->params.dc_coefficient;
    e = narrow(&s->counters, e - offset_in_samples(s->e_offset));
    s->x_offset = follow_offset(s->x_offset, s->x, coefficient);
    s->e_offset = follow_offset(s->e_offset, e, coefficient);
    s->bias = s->echo + offset_in_samples(s->x_offset);
    return e;
}

FXHEKM_OUTLINE sample_t limited_error(state_t *s, sample_t e, word_t heard, word_t intended)
{
    const fxhekm_params *p = &s->config->params;
    e = narrow(&s->counters, compensation(p, s->limiter.cut, e, heard, intended, &s->withheld));
    attack(&s->limiter, p);
    heed_rests(s);
    return e;
}

/* The error after delay compensation. `withheld` receives what the limiter kept back. */
FXHEKM_INLINE sample_t compensated(state_t *s, const fxhekm_params *p, sample_t e, word_t *withheld, const bool blocks)
{
    const word_t heard = bounded(rescale(through(&s->y_path, ys_of(s)), p->antinoise_shift));
    word_t intended = 0;
    if (p->compensate) {
        const sum_t sum = weigh(s->weights, filtered_of(s), blocks ? s->block.direct : p->taps);
        intended = as_antinoise(p, blocks ? sum + s->intended : sum);
    }
    if (FXHEKM_RARELY(s->limiting)) {
        e = limited_error(s, e, heard, intended);
        *withheld = s->withheld;
        return e;
    }
    return narrow(&s->counters, compensation(p, 0, e, heard, intended, withheld));
}

/* Counts a sample that does not move the weights. */
FXHEKM_OUTLINE void stand_still(state_t *s, bool gated)
{
    s->upkeep.still++;
    if (s->settle | s->hold | s->supervisor.mute) {
        s->upkeep.held += s->hold != 0;
        s->settle -= s->settle != 0;
        s->hold -= s->hold != 0;
        heed_rests(s);
    } else {
        s->counters.gated += gated;
    }
}

/* The gain of this sample's update, or 0 while adaptation rests. */
FXHEKM_INLINE word_t plain_gain(state_t *s, const config_t *config, sample_t e, word_t withheld, level_t energy, const bool coarse)
{
    int32_t normaliser, level = error_level(&s->step, &config->params, e, energy_level(energy, coarse), &normaliser, coarse);
    if (FXHEKM_RARELY(level >= s->gate) || FXHEKM_RARELY(!excited(&s->energy, energy))) {
        stand_still(s, level >= s->gate);
        return 0;
    }
    if (FXHEKM_RARELY(withheld != 0)) {
        e = narrow(&s->counters, e - withheld);
    }
    const word_t g = gain(&s->counters, config, &s->step, e, level, normaliser, coarse);
    if (FXHEKM_RARELY(g == 0)) {
        s->upkeep.still++;
    }
    return g;
}

FXHEKM_INLINE const sample_t *direction_of(const state_t *s, const bool extras)
{
    return extras && s->whitener.head ? s->whitener.direction.newest : filtered_of(s);
}

/* Returns the next output, less the share of the eager weights. */
FXHEKM_INLINE sum_t learn_in_blocks(state_t *s, word_t g, const bool extras)
{
    s->gains[s->block.now->gain] = g;
    MOVE_QUARTER(&s->counters, s->block.now, s->weights, s->gains, direction_of(s, extras));
    if (extras && s->config->params.compensate) {
        SUM_QUARTER(s->block.now, s->intended_ahead, s->weights, filtered_of(s));
        s->intended = take_ahead(s->block.now->late, s->intended_ahead);
    }
    SUM_QUARTER(s->block.now, s->ahead, s->weights, s->xs.newest);
    const fxhekm_quarter *quarter = s->block.now;
    s->block.now = quarter->next;
    const bool late = quarter->late;
    if (late) {
        age_gains(s->gains);
    }
    return add_direct(take_ahead(late, s->ahead), &s->block, extras ? s->block.eager : 0, s->weights, s->xs.newest - 1);
}

/* `extras` and `blocks` are constants, so that a design does not pay for asking about stages if it has none. */
FXHEKM_INLINE void learn(state_t *s, sample_t e, const bool extras, const bool blocks)
{
    sample_t *xs = push_two(&s->xs, s->x, s->y);
    xs[-1] = 0; /* stands in for the sample to come */
    s->e = admit(&s->counters, e);
    const word_t sum = through(&s->x_path, xs);

    const config_t *config = s->config;
    const fxhekm_params *p = &config->params;
    const int32_t head = extras ? p->whitening_taps : 0;
    const word_t filtered = rescale(sum, p->filtered_shift);
    sample_t entering = narrow(&s->counters, extras && p->effort_taps ? bounded(filtered) + dither(config, &s->dither) : filtered);
    const sample_t *window = store_twice(filtered_of(s), s->xs.length, entering);
    if (head) {
        entering = whiten(&s->counters, &s->whitener, p, config->whitening, window);
        window = s->whitener.whitened.newest;
    }
    const level_t energy = slide_energy(&s->energy, entering, window[p->taps], p->taps);
    word_t withheld = 0;
    const sample_t error = extras && (p->compensate | p->limiter_attack) ? compensated(s, p, s->e, &withheld, blocks) : s->e;
    const word_t g = p->coarse_step ? plain_gain(s, config, error, withheld, energy, true) : plain_gain(s, config, error, withheld, energy, false);
    if (FXHEKM_RARELY(!--s->wait)) {
        s->chore(s);
    }

    const int32_t eager = !blocks ? p->taps : extras ? s->block.eager : 0;
    sum_t next = -(sum_t)0;
    FXHEKM_ASSUME(blocks || head < eager);
    if (!blocks || eager) {
        next = descend(&s->counters, s->weights, g, s->whitener.head, head ? s->whitener.direction.newest : filtered_of(s), s->xs.newest - 1, head, eager);
    }
    if (blocks) {
        next += learn_in_blocks(s, g, extras);
    }
    s->partial = start_output(&s->counters, next, s->half);
    if (extras && p->feedback_taps) {
        s->echo = bounded(rescale(through(&s->echo_path, ys_of(s)), p->feedback_shift));
        s->bias = s->echo + offset_in_samples(s->x_offset);
    }
}

static void adapt_bare(state_t *s, sample_t e) { learn(s, e, false, false); }
static void adapt_with_extras(state_t *s, sample_t e) { learn(s, e, true, false); }
static void adapt_bare_in_blocks(state_t *s, sample_t e) { learn(s, e, false, true); }
static void adapt_with_extras_in_blocks(state_t *s, sample_t e) { learn(s, e, true, true); }

static void adapt_without_offsets(state_t *s, sample_t e) { s->learn(s, without_offsets(s, e)); }

/* For a caller that wants the commonest case inline. */
FXHEKM_INLINE void plain_adapt(state_t *s, sample_t e)
{
    e = s->adapt == s->learn ? e : without_offsets(s, e);
    if (s->learn == adapt_bare) {
        learn(s, e, false, false);
    } else {
        s->learn(s, e);
    }
}

static void choose_learning(state_t *s, void (*learning)(state_t *, sample_t))
{
    s->learn = learning;
    s->adapt = s->config->params.dc_coefficient ? adapt_without_offsets : learning;
}

FXHEKM_COLD static word_t *plain_init(state_t *s, word_t *memory)
{
    const config_t *config = s->config;
    const fxhekm_params *p = &config->params;
    const int32_t length = FXHEKM_X_LENGTH_(p->taps, p->secondary_taps, p->primary_taps, p->feedback_taps);
    place_weights(memory, config->weights, p->taps);
    memory = place_path(&s->x_path, config->secondary, p->secondary_taps, memory + 2 * p->taps);
    place_path(&s->y_path, config->secondary, p->secondary_taps, s->x_path.stages); /* the same copy of the taps */
    s->y_path.stages = memory;
    memory = place_path(&s->echo_path, config->feedback, p->feedback_taps, memory + FXHEKM_STAGE_WORDS_);
    memory = place_history(&s->xs, memory, length, 1) + 2 * FXHEKM_HISTORY_WORDS_(PER_WORD, length);
    s->to_filtered = 4 * length + 1;
    choose_learning(s, p->whitening_taps | p->compensate | p->feedback_taps | p->limiter_attack ? adapt_with_extras : adapt_bare);
    s->settle = p->settle;
    s->limiter.limit = output_limit(p);
    s->shift = p->output_shift;
    s->half = (1 << p->output_shift) >> 1;
    heed_rests(s);
    start_tick(s, p);
    start_energy(&s->energy, p);
    fxhekm_step_init(&s->step, p);
    return place_whitener(&s->whitener, p, memory);
}

static word_t *plain_block_init(state_t *s, word_t *memory)
{
    memory = plain_init(s, memory);
    start_blocks(&s->block, &s->config->params);
    choose_learning(s, s->learn == adapt_bare && !s->block.eager ? adapt_bare_in_blocks : adapt_with_extras_in_blocks);
    return memory;
}

const NAME(loop) NAME(block_loop) = {FXHEKM_IN_BLOCKS, plain_block_init, 0, 0};
