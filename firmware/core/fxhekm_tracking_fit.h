/* Learning the paths with the noise on, in the time that the resting controller leaves.
 *
 * Each error microphone is fitted as p * x - s * y, so that what the references explain does not hide the probe, and
 * each reference microphone as its own noise plus f * y. The fit is NLMS, with every signal through one prefilter that
 * whitens it. A cycle visits each filter once: one pass applies the last instant's update and sums this instant's output.
 *
 * Whitening brings the weak bands in, but it plays the microphone's own noise up and the strong bands down. So if the
 * references explain the noise, the last rounds polish the fit with no prefilter.
 *
 * A noisy fit is slow, and never as good as a measurement. So it first checks the sign of the old paths, which is all
 * that swapped wires change, and otherwise starts from them. */

#define FULL_STEP_ROUNDS 8 /* then the step falls as 2 / (rounds - 6) */
#define SHORTEST_ROUND 128
#define CHECKING_CYCLES 2048
#define POLISHING_ROUNDS 8
#define LEAST_ROUNDS 16    /* twice as many if the last relearning did not last */

/* No update is made until the histories hold only what comes from now on. */
static void restart_sources(tracking_t *t)
{
    t->fit.fresh = t->fit.now;
    t->fit.sources[0].peak = t->fit.sources[1].peak = DB(-600);
    t->fit.excited = false;
}

/* A sample that does not fit would spoil the very instants that teach most, so the prefilter is turned down. */
static void admit_source(general_t *g, tracking_t *t, bool outputs)
{
    source_t *source = t->fit.sources + outputs;
    history_t *white = t->white + (outputs ? t->config.params.references : 0);
    const uint32_t saturations = t->counters.saturations;
    sum_t entering = 0, leaving = 0;
    if (!source->channels) {
        return;
    }
    for (int32_t k = 0; k < source->channels; k++, white++) {
        push(white, narrow(&t->counters, prefiltered(t, outputs ? &g->loudspeakers[k].ys : &g->inputs[k].xs)));
        entering += white->newest[0] * white->newest[0];
        leaving += white->newest[source->taps] * white->newest[source->taps];
    }
    source->power = log_squares(slide_squares(&source->energy, entering, leaving, source->taps)) - source->log_count;
    source->peak = fxhekm_max(source->peak, source->power);
    if (t->counters.saturations != saturations && t->prefilter.bits > LEAST_GAIN_BITS) {
        t->prefilter.bits--;
        restart_sources(t);
    }
}

static inline int32_t log_power(const source_t *source) { return fxhekm_max(source->power, source->peak - DB(40)); }

/* A target that the references do not explain is mostly noise to the fit, and wants a smaller step. */
static inline int32_t log_fit_step(const tracking_t *t, int32_t kind)
{
    return kind == FEEDBACK || !t->fit.sources[0].channels ? fxhekm_min(t->fit.log_step, DB(-12)) : t->fit.log_step;
}

static void start_row(tracking_t *t, target_t *target)
{
    target->row.before = target->row.instant;
    target->row.instant = t->fit.now;
    t->fit.misfit = t->fit.target = prefiltered(t, &target->raw);
}

/* The misfit counts up to four times its running median, so that a knock does little. */
static void finish_row(tracking_t *t, target_t *target, const model_t *model)
{
    fxhekm_row *row = &target->row;
    const int32_t kind = model->kind == FEEDBACK ? FEEDBACK : SECONDARY, step = log_fit_step(t, kind);
    if (!t->fit.excited || t->fit.stage == CHECKING || is_unheard(t, model->row)) {
        target->gains[0] = target->gains[1] = 0;
        return;
    }
    const sample_t misfit = narrow(&t->counters, t->fit.misfit);
    const int32_t powers[2] = {log_power(t->fit.sources), log_power(t->fit.sources + 1)};
    const int32_t level = log_size(misfit) - powers[!t->fit.sources[0].channels] / 2;
    row->median += level > row->median ? DB(0.25) : DB(-0.25);
    const int32_t log = step - t->fit.log_taps - fxhekm_max(level - row->median - DB(12), 0);
    target->gains[0] = amplify(&t->counters, misfit, log + log_gain_unit(t->kinds[PRIMARY].shift) - powers[0], false);
    target->gains[1] = amplify(&t->counters, misfit, log + log_gain_unit(t->kinds[kind].shift) - powers[1], false);
    target->gains[1] = kind == SECONDARY ? -target->gains[1] : target->gains[1];
    fxhekm_smooth(&row->level, in_bits(t->fit.target), LEVEL_SHIFT);
    fxhekm_smooth(&row->misfit, in_bits(misfit), LEVEL_SHIFT);
}

static void start_stage(tracking_t *t, int32_t stage)
{
    t->fit.stage = stage;
    t->fit.began = t->fit.cycles;
    t->fit.log_step = 0;
    t->install.averaged = 0;
    restart_sources(t);
}

/* Returns whether the old paths will do, with the signs that the votes give them. Where those say nothing the fit starts
 * from zero, so that a band which the probe does not reach has no wrong sign. */
static bool finish_check(tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    int32_t kept = 0, flipped = 0;
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        kept |= (fxhekm_abs(t->fit.votes[k]) > t->fit.cycles * p->microphones / 14) << k;
        flipped |= (t->fit.votes[k] < 0) << k;
        t->fit.votes[k] = 0;
    }
    start_seeding(t, kept, flipped);
    start_stage(t, FITTING);
    t->fitted = kept != every(p->loudspeakers) || !(flipped || t->strain);
    return !t->fitted;
}

/* Returns whether the paths are learnt. What no reference explains is only averaged away, so that takes all the time
 * there is. */
static bool finish_cycle(tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    t->fit.model = t->models;
    t->fit.beat += t->fit.excited;
    t->fit.cycles += t->fit.excited;
    t->fit.excited = is_excited(t) && t->fit.now - t->fit.fresh > (uint32_t)t->fit.round && !t->install.seeding;
    const int32_t round = t->fit.round, cycles = t->fit.cycles - t->fit.began;
    if (t->fit.stage == CHECKING) {
        return cycles >= CHECKING_CYCLES && t->ticks >= 2 * p->mute_ticks && finish_check(t);
    }
    if (t->fit.stage == POLISHING) {
        t->fit.log_step = t->fit.log_round - FXHEKM_LOG_ONE - log_bits(cycles + round);
        t->install.averaged += !t->install.averaged && cycles > POLISHING_ROUNDS / 2 * round;
        return cycles >= POLISHING_ROUNDS * round;
    }
    if (cycles > FULL_STEP_ROUNDS * round) {
        t->fit.log_step = t->fit.log_round + FXHEKM_LOG_ONE - log_bits(cycles - (FULL_STEP_ROUNDS - 2) * round);
    }
    t->install.averaged += !t->install.averaged && cycles > (is_noisy(t) ? 0 : LEAST_ROUNDS * round);
    if (t->fit.explained && !is_noisy(t) && cycles >= LEAST_ROUNDS * round << (t->strikes != 0)) {
        forget_prefilter(t);
        start_stage(t, POLISHING);
        return false;
    }
    return cycles >= p->fitting_cycles;
}

static inline uint32_t lag(const tracking_t *t, uint32_t instant)
{
    return t->fit.now - instant < FXHEKM_TRACKING_LAG ? t->fit.now - instant : FXHEKM_TRACKING_LAG;
}

/* One piece of one filter. Returns whether learning is over. */
static bool fit_piece(tracking_t *t)
{
    model_t *model = t->fit.model;
    target_t *target = t->targets + model->row;
    const int32_t first = t->fit.tap, count = fxhekm_min(t->config.params.fitting_taps, model->count - first);
    if (!first && (model == t->models || model[-1].row != model->row)) {
        start_row(t, target);
    }
    const sample_t *samples = model->white->newest + first + (model->kind == FEEDBACK); /* which starts at a delay of 1 */
    t->fit.sum += update_once(&t->counters, model->taps + first, target->gains[model->loudspeaker >= 0],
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
        if (t->fit.stage == CHECKING && model->kind == SECONDARY) {
            t->fit.votes[model->loudspeaker] -= agreement(in_bits(output), in_bits(t->fit.target));
        }
    }
    if (++t->fit.model == t->end || model[1].row != model->row) {
        finish_row(t, target, model);
    }
    return t->fit.model == t->end && finish_cycle(t);
}

/* Whether a filter's output is more than the fit's own error, and more than crosstalk. The error of a learnt
 * feedback path sounds like a faint loudspeaker, so one that the check did not find has to be plain. */
static bool is_heard(const tracking_t *t, const model_t *model)
{
    const fxhekm_row *row = &t->targets[model->row].row;
    const int32_t error = log_fit_step(t, SECONDARY) + log_bits(model->count) - t->fit.log_taps - FXHEKM_LOG_ONE;
    const bool doubted = t->config.params.feedback_taps && !(t->install.kept >> model->loudspeaker & 1);
    return model->level > row->level / (doubted ? 4 * t->config.params.loudspeakers : 64) &&
           log_bits(model->level) > log_bits(row->misfit) + error / 2 + DB(5);
}
