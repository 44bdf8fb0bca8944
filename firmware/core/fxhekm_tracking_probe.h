/* The probe, and the prefilter that whitens it and the noise for the fit. */

#define LEVEL_SHIFT 8
#define BUMP_TICKS 6
#define PROBE_START DB(-12) /* beside `probe_level`: the new path may be much stronger than the old */
#define PROBE_LEAST DB(-24)
#define PROBE_MOST DB(6)
#define MOST_GAIN_BITS 4

static inline word_t held_within(word_t value, word_t most) { return value > most ? most : value < -most ? -most : value; }

/* The newest sample less its prediction, times 2 to the `bits`. */
FXHEKM_OUTLINE word_t innovation(const tracking_t *t, const history_t *history, int32_t bits)
{
    const word_t predicted = to_word(weigh(t->prefilter.predictor, history->newest + 1, FXHEKM_PREDICTOR_TAPS));
    return bounded(rescale(as_model(*history->newest) - predicted, MODEL_BITS - bits));
}

static inline word_t prefiltered(const tracking_t *t, const history_t *history) { return innovation(t, history, t->prefilter.bits); }

/* The probe is the noise itself, in smooth bumps of random sign. So it has the noise's spectrum, it stops when the noise
 * does, and yet nothing in it can be predicted from the noise. Each loudspeaker has its own signs. */
static inline sample_t bumped(const tracking_t *t, sample_t x, int32_t loudspeaker)
{
    const int32_t bump = fxhekm_min((t->probe.place * (32768 - t->probe.place)) >> 13, 32760);
    return (sample_t)rescale(part_of(as_model(x), t->probe.signs << loudspeaker >> 31 ? bump : -bump), MODEL_BITS);
}

/* Before the probe is played, NLMS learns to predict it. The noise itself would teach it a notch at each tone, just where
 * the path matters most. NLMS gets no further than the strong bands, and that is all that is wanted. */
static void learn_prefilter(general_t *g, tracking_t *t)
{
    history_t *probe = &t->prefilter.probe;
    push(probe, bumped(t, g->inputs[t->probe.input].x, 0));
    const sample_t missed = narrow(g->counters, innovation(t, probe, 0));
    sum_t energy = 0;
    for (int32_t k = 0; k <= FXHEKM_PREDICTOR_TAPS; k++) {
        energy += probe->newest[k] * probe->newest[k];
    }
    const word_t gain = amplify(g->counters, missed, DB(-12) + log_gain_unit(16) - log_energy((level_t)energy));
    update_once(g->counters, t->prefilter.predictor, gain, probe->newest + 1, probe->newest, FXHEKM_PREDICTOR_TAPS);
    fxhekm_smooth(&t->prefilter.missed, in_bits(missed), LEVEL_SHIFT);
    const int32_t lost = log_bits(t->prefilter.level) - log_bits(t->prefilter.missed);
    t->prefilter.bits = fxhekm_clamp((lost >> 16) - 1, 0, MOST_GAIN_BITS);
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

/* Each loudspeaker takes the inputs in turn. */
static void make_probe(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    for (int32_t k = 0, j = t->probe.input; k < p->loudspeakers; k++) {
        const word_t probe = amplify(g->counters, bumped(t, g->inputs[j].x, k), p->probe_level + t->probe.level);
        g->loudspeakers[k].probe = held_within(probe, g->loudspeakers[k].limiter.limit);
        j = j + 1 < g->input_count ? j + 1 : 0;
    }
}

/* Keeps the probe about 9 dB below the noise. A model that is still mostly noise overstates it, but then taking the
 * modelled probe off the error makes that no smaller. */
static void pace_probe(tracking_t *t, const fxhekm_supervisor *levels)
{
    const bool loud = 3 * levels->antinoise > levels->error && levels->error > levels->sum;
    t->probe.level = fxhekm_clamp(t->probe.level + (loud ? DB(-1.5) : DB(1.5)), PROBE_LEAST, PROBE_MOST);
    t->probe.rest = t->fit.beat = 0;
    t->fit.sources[0].peak -= DB(2);
    t->fit.sources[1].peak -= DB(2);
}
