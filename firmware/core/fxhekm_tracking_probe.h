/* The probe, and the prefilter that whitens it and the noise for the fit. */

#define LEVEL_SHIFT 8
#define BUMP_TICKS 8
#define PROBE_START DB(-12) /* beside `probe_level`: the new path may be much stronger than the old */
#define PROBE_LEAST DB(-24)
#define PROBE_MOST DB(6)
#define PREDICTED_PART 30720 /* Q15: what is left of a tone is 24 dB down, and can still be learnt from */
#define MOST_GAIN_BITS 4

static inline word_t held_within(word_t value, word_t most) { return value > most ? most : value < -most ? -most : value; }

/* The newest sample, less `part` of its prediction, and times 2 to the `bits`. */
FXHEKM_OUTLINE word_t innovation(const tracking_t *t, const history_t *history, int32_t part, int32_t bits)
{
    const word_t predicted = to_word(weigh(t->prefilter.predictor, history->newest + 1, FXHEKM_PREDICTOR_TAPS));
    return bounded(rescale(as_model(*history->newest) - part_of(predicted, part), MODEL_BITS - bits));
}

static inline word_t prefiltered(const tracking_t *t, const history_t *history)
{
    return innovation(t, history, PREDICTED_PART, t->prefilter.bits);
}

/* While the loudspeakers are silent, NLMS learns to predict the inputs, taking them in turn. It gets no further than the
 * strong bands, which is all that is wanted. */
static void learn_prefilter(general_t *g, tracking_t *t)
{
    const history_t *xs = &g->inputs[t->probe.input].xs;
    const sample_t missed = narrow(g->counters, innovation(t, xs, 32767, 0));
    sum_t energy = 0;
    for (int32_t k = 0; k <= FXHEKM_PREDICTOR_TAPS; k++) {
        energy += xs->newest[k] * xs->newest[k];
    }
    const word_t gain = amplify(g->counters, missed, DB(-18) + log_gain_unit(16) - log_energy((level_t)energy));
    update_once(g->counters, t->prefilter.predictor, gain, xs->newest + 1, xs->newest, FXHEKM_PREDICTOR_TAPS);
    fxhekm_smooth(&t->prefilter.missed, in_bits(missed), LEVEL_SHIFT);
    t->prefilter.bits = fxhekm_clamp((log_bits(t->prefilter.level) - log_bits(t->prefilter.missed)) >> 16, 0, MOST_GAIN_BITS);
}

/* Follows the inputs' level, and the place in the bump. */
static void advance_probe(general_t *g, tracking_t *t)
{
    t->probe.place += t->probe.stride;
    if (t->probe.place >= 32768) {
        t->probe.place = 0;
        t->probe.signs = t->probe.signs * 1664525u + 1013904223u;
        t->probe.input = t->probe.input + 1 < g->input_count ? t->probe.input + 1 : 0;
    }
    fxhekm_smooth(&t->prefilter.level, in_bits(g->inputs[t->probe.input].x), LEVEL_SHIFT);
}

/* The probe is the noise itself, in smooth bumps of random sign. So it has the noise's spectrum, it stops when the noise
 * does, and yet nothing in it can be predicted from the noise. Each loudspeaker has its own signs, and takes the inputs
 * in turn. */
static void make_probe(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    const int32_t bump = fxhekm_min((t->probe.place * (32768 - t->probe.place)) >> 13, 32767);
    for (int32_t k = 0, j = t->probe.input; k < p->loudspeakers; k++) {
        const word_t size = rescale(part_of(as_model(g->inputs[j].x), bump), MODEL_BITS);
        const word_t probe = amplify(g->counters, (sample_t)size, p->probe_level + t->probe.level);
        const word_t held = held_within(probe, g->loudspeakers[k].limiter.limit);
        g->loudspeakers[k].probe = t->probe.signs << k >> 31 ? held : -held;
        j = j + 1 < g->input_count ? j + 1 : 0;
    }
}

/* Keeps the probe about 8 dB below the noise. A model that is still mostly noise overstates it, but then taking the
 * modelled probe off the error makes that no smaller. */
static void pace_probe(tracking_t *t, const fxhekm_supervisor *levels)
{
    const bool loud = 8 * levels->antinoise > 3 * levels->error && levels->error > levels->sum;
    t->probe.level = fxhekm_clamp(t->probe.level + (loud ? DB(-1) : DB(1)), PROBE_LEAST, PROBE_MOST);
    t->probe.rest = t->fit.beat = 0;
    t->fit.sources[0].peak -= DB(2);
    t->fit.sources[1].peak -= DB(2);
}
