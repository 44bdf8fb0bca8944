/* Learning the paths with the noise on, in the time that the resting controller leaves.
 *
 * Each error microphone is fitted as p * x - s * y, so that what the references explain does not hide the probe, and
 * each reference microphone as its own noise plus f * y. The fit is NLMS, with every signal through one prefilter that
 * whitens it. A cycle visits each filter once: one pass applies the last instant's update and sums this instant's output.
 *
 * Whitening brings the weak bands in, but it plays the microphone's own noise up and the strong bands down. So if the
 * references explain the noise, the last rounds polish the fit with no prefilter. */

#define FULL_STEP_ROUNDS 8 /* then the step falls as 2 / (rounds - 6) */
#define POLISHING_ROUNDS 8
#define LEAST_ROUNDS 16    /* twice as many if the last relearning did not last */

static void admit_source(general_t *g, tracking_t *t, bool outputs)
{
    source_t *source = t->fit.sources + outputs;
    history_t *white = t->white + (outputs ? t->config.params.references : 0);
    sum_t entering = 0, leaving = 0;
    if (!source->channels) {
        return;
    }
    for (int32_t k = 0; k < source->channels; k++, white++) {
        push(white, narrow(g->counters, prefiltered(t, outputs ? &g->loudspeakers[k].ys : &g->inputs[k].xs)));
        entering += white->newest[0] * white->newest[0];
        leaving += white->newest[source->taps] * white->newest[source->taps];
    }
    source->power = log_wide_energy(slide_squares(&source->energy, entering, leaving, source->taps)) - source->log_count;
    source->peak = fxhekm_max(source->peak, source->power);
}

static inline int32_t log_power(const source_t *source) { return fxhekm_max(source->power, source->peak - DB(26)); }

/* A target that the references do not explain is mostly noise to the fit, and wants a smaller step. */
static inline int32_t log_fit_step(const tracking_t *t, int32_t kind)
{
    return kind == FEEDBACK || t->config.params.structure ? fxhekm_min(t->fit.log_step, DB(-12)) : t->fit.log_step;
}

static void start_row(tracking_t *t, target_t *target)
{
    target->row.before = target->row.instant;
    target->row.instant = t->fit.now;
    t->fit.misfit = t->fit.target = prefiltered(t, &target->raw);
}

/* The misfit counts up to four times its running median, so that a knock does little. */
static void finish_row(general_t *g, tracking_t *t, target_t *target, const model_t *model)
{
    fxhekm_row *row = &target->row;
    const int32_t kind = model->kind == FEEDBACK ? FEEDBACK : SECONDARY, step = log_fit_step(t, kind);
    if (!t->fit.excited || (kind == FEEDBACK ? t->fit.polish : t->status.dead_microphones >> model->row & 1)) {
        target->gains[0] = target->gains[1] = 0;
        return;
    }
    const sample_t misfit = narrow(g->counters, t->fit.misfit);
    const int32_t powers[2] = {log_power(t->fit.sources), log_power(t->fit.sources + 1)};
    const int32_t level = log_size(misfit) - powers[!t->fit.sources[0].channels] / 2;
    row->median += level > row->median ? DB(0.1) : DB(-0.1);
    const int32_t log = step - t->fit.log_round - fxhekm_max(level - row->median - DB(12), 0);
    target->gains[0] = amplify(g->counters, misfit, log + log_gain_unit(t->kinds[PRIMARY].shift) - powers[0]);
    target->gains[1] = amplify(g->counters, misfit, log + log_gain_unit(t->kinds[kind].shift) - powers[1]);
    target->gains[1] = kind == SECONDARY ? -target->gains[1] : target->gains[1];
    fxhekm_smooth(&row->level, in_bits(t->fit.target), LEVEL_SHIFT);
    fxhekm_smooth(&row->misfit, in_bits(misfit), LEVEL_SHIFT);
}

static void restart_sources(tracking_t *t)
{
    t->fit.fresh = t->fit.now;
    t->fit.sources[0].peak = t->fit.sources[1].peak = DB(-600);
    t->fit.excited = false;
}

/* Returns whether the paths are learnt. What no reference explains is only averaged away, so that takes all the time
 * there is, and so does a feedback path. */
static bool finish_cycle(tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    const int32_t round = t->fit.round, cycles = t->fit.cycles + t->fit.excited;
    t->fit.model = t->models;
    t->fit.beat += t->fit.excited;
    t->fit.cycles = cycles;
    t->fit.excited = t->prefilter.level > p->least_level && t->fit.now - t->fit.fresh > (uint32_t)round;
    if (t->fit.polish) {
        t->fit.log_step = t->fit.log_round - FXHEKM_LOG_ONE - log_bits(cycles - t->fit.polish + round);
        return cycles - t->fit.polish >= POLISHING_ROUNDS * round;
    }
    if (cycles > FULL_STEP_ROUNDS * round) {
        t->fit.log_step = t->fit.log_round + FXHEKM_LOG_ONE - log_bits(cycles - (FULL_STEP_ROUNDS - 2) * round);
    }
    const bool late = cycles >= p->fitting_cycles;
    if (t->fit.explained && (late || (!p->feedback_taps && cycles >= LEAST_ROUNDS * round << (t->strikes != 0)))) {
        t->fit.polish = cycles + 1;
        t->prefilter.bits = 0;
        clear(t->prefilter.predictor, sizeof t->prefilter.predictor);
        restart_sources(t);
        return false;
    }
    return late;
}

static inline uint32_t lag(const tracking_t *t, uint32_t instant)
{
    return t->fit.now - instant < FXHEKM_TRACKING_LAG ? t->fit.now - instant : FXHEKM_TRACKING_LAG;
}

/* One piece of one filter. Returns whether learning is over. */
static bool fit_piece(general_t *g, tracking_t *t)
{
    model_t *model = t->fit.model;
    target_t *target = t->targets + model->row;
    const int32_t first = t->fit.tap, count = fxhekm_min(t->config.params.fitting_taps, model->count - first);
    if (!first && (model == t->models || model[-1].row != model->row)) {
        start_row(t, target);
    }
    const sample_t *samples = model->white->newest + first + (model->kind == FEEDBACK); /* which starts at a delay of 1 */
    t->fit.sum += update_once(g->counters, model->taps + first, target->gains[model->loudspeaker >= 0],
                              samples + lag(t, target->row.before), samples + lag(t, target->row.instant), count);
    t->fit.tap += count;
    if (t->fit.tap < model->count) {
        return false;
    }
    const word_t output = model_output(t->fit.sum, model->count, t->kinds[model->kind].shift);
    t->fit.misfit += model->kind == SECONDARY ? output : -output;
    t->fit.sum = 0;
    t->fit.tap = 0;
    if (model->loudspeaker >= 0 && t->fit.excited) {
        fxhekm_smooth(&model->level, in_bits(output), LEVEL_SHIFT);
    }
    if (++t->fit.model == t->end || model[1].row != model->row) {
        finish_row(g, t, target, model);
    }
    return t->fit.model == t->end && finish_cycle(t);
}

/* Whether a filter's output is more than the fit's own error, and more than crosstalk. */
static bool is_heard(const tracking_t *t, const model_t *model)
{
    const fxhekm_row *row = &t->targets[model->row].row;
    const int32_t error = log_fit_step(t, SECONDARY) + log_bits(model->count) - t->fit.log_round - FXHEKM_LOG_ONE;
    return model->level > row->level / 64 && log_bits(model->level) > log_bits(row->misfit) + error / 2 + DB(5);
}
