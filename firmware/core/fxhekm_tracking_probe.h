/* The probe, and the prefilter that whitens it and the noise for the fit. */

#define LEVEL_SHIFT 8
#define BUMP_TICKS 6
#define PROBE_START DB(-12) /* beside `probe_level`: the new path may be much stronger than the old */
#define PROBE_LEAST DB(-24)
#define PROBE_MOST DB(7.5)
#define EMPHASIS 29491 /* Q15: 0.9 of the sample before is taken off each */
#define LEAST_GAIN_BITS -2
#define MOST_GAIN_BITS 4

static inline word_t held_within(word_t value, word_t most) { return value > most ? most : value < -most ? -most : value; }

/* The newest sample less its prediction, times 2 to the `bits`. */
FXHEKM_OUTLINE word_t innovation(const tracking_t *t, const history_t *history, int32_t bits)
{
    const word_t predicted = to_word(weigh(t->prefilter.predictor, history->newest + 1, FXHEKM_PREDICTOR_TAPS));
    return bounded(rescale(as_model(*history->newest) - predicted, MODEL_BITS - bits));
}

static inline word_t prefiltered(const tracking_t *t, const history_t *history)
{
    return innovation(t, history, t->prefilter.bits);
}

/* The probe is the noise itself, in smooth bumps of random sign. So it has the noise's spectrum, it stops when the noise
 * does, and yet nothing in it can be predicted from the noise. Each loudspeaker has its own signs. The input is two bumps
 * old, because it may hold the probe's own echo, which must not meet the sign that made it. */
static inline sample_t bumped(const tracking_t *t, const input_t *input, int32_t loudspeaker)
{
    const sample_t x = input->xs.newest[t->probe.delay];
    const int32_t bump = fxhekm_min((t->probe.place * (32768 - t->probe.place)) >> 13, 32760);
    const bool positive = (t->probe.signs << loudspeaker >> 31) != t->probe.second;
    return (sample_t)rescale(part_of(as_model(x), positive ? bump : -bump), MODEL_BITS);
}

/* Before the probe is played, NLMS learns to predict it. The noise itself would teach it a notch at each tone, just where
 * the path matters most. NLMS gets no further than the strong bands, so the usual fall of noise with frequency
 * is taken out beforehand. */
static void learn_prefilter(general_t *g, tracking_t *t)
{
    history_t *probe = &t->prefilter.probe;
    const sample_t next = bumped(t, g->inputs + t->probe.input, 0);
    push(probe, narrow(&t->counters, rescale(as_model(next) - part_of(as_model(t->prefilter.last), EMPHASIS), MODEL_BITS)));
    t->prefilter.last = next;
    const sample_t missed = narrow(&t->counters, innovation(t, probe, 0));
    sum_t energy = 0;
    for (int32_t k = 0; k <= FXHEKM_PREDICTOR_TAPS; k++) {
        energy += probe->newest[k] * probe->newest[k];
    }
    const word_t gain = amplify(&t->counters, missed, DB(-18) + log_gain_unit(16) - log_squares((level_t)energy), false);
    update_once(&t->counters, t->prefilter.predictor, gain, probe->newest + 1, probe->newest, FXHEKM_PREDICTOR_TAPS - 1);
    fxhekm_smooth(&t->prefilter.missed, in_bits(missed), LEVEL_SHIFT);
    const int32_t lost = log_bits(t->prefilter.level) - log_bits(t->prefilter.missed);
    t->prefilter.bits = fxhekm_clamp((lost >> 16) - 1, LEAST_GAIN_BITS, MOST_GAIN_BITS);
}

static void forget_prefilter(tracking_t *t)
{
    for (int32_t k = 0; k < FXHEKM_PREDICTOR_TAPS; k++) {
        ((volatile word_t *)t->prefilter.predictor)[k] = 0; /* volatile, or this would call memset */
    }
    t->prefilter.bits = 0;
}

/* Makes one predictor of the emphasis and the one that was learnt after it. */
static void finish_prefilter(tracking_t *t)
{
    word_t *a = t->prefilter.predictor;
    for (int32_t k = FXHEKM_PREDICTOR_TAPS - 1; k >= 0; k--) {
        a[k] = to_word((sum_t)a[k] - part_of(k ? a[k - 1] : -UNIT_GAIN, EMPHASIS));
    }
}

/* Follows the inputs' level, and the place in the bump. For a noisy fit the bumps come in pairs of opposite sign, over
 * which a tone's share of the misfit cancels. */
static void advance_probe(general_t *g, tracking_t *t)
{
    t->probe.place += t->probe.stride;
    if (t->probe.place >= 32768) {
        t->probe.place = 0;
        t->prefilter.loudest = fxhekm_max(t->prefilter.loudest - (t->prefilter.loudest >> 9), t->prefilter.level);
        t->probe.second = !t->probe.second && is_noisy(t);
        if (!t->probe.second) {
            t->probe.signs = t->probe.signs * 1664525u + 1013904223u;
            t->probe.input = t->probe.input + 1 < g->input_count ? t->probe.input + 1 : 0;
        }
    }
    fxhekm_smooth(&t->prefilter.level, in_bits(g->inputs[t->probe.input].x), LEVEL_SHIFT);
}

/* Between the bursts of a sparse noise, the microphone's own would undo what they taught. */
static inline bool is_excited(const tracking_t *t)
{
    return t->prefilter.level > fxhekm_max(t->config.params.least_level, t->prefilter.loudest / 8);
}

/* Each loudspeaker takes the inputs in turn. */
static void make_probe(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    for (int32_t k = 0, j = t->probe.input; k < p->loudspeakers; k++) {
        const word_t probe = amplify(&t->counters, bumped(t, g->inputs + j, k), p->probe_level + t->probe.level, false);
        g->loudspeakers[k].probe = held_within(probe, g->loudspeakers[k].limiter.limit);
        j = j + 1 < g->input_count ? j + 1 : 0;
    }
}

/* Needs no model of the secondary path. */
static inline bool is_din(const tracking_t *t, const fxhekm_supervisor *levels)
{
    return levels->error > 2 * fxhekm_max(t->probe.bare, levels->predicted);
}

/* Keeps the probe about 9 dB below the noise, or 5 dB for a noisy fit. A model that is still mostly noise overstates it,
 * but then taking the modelled probe off the error makes that no smaller. One that still lacks some bands understates it,
 * so only a faint probe may go beyond its usual level. */
static void pace_probe(tracking_t *t, const fxhekm_supervisor *levels)
{
    const int32_t ratio = is_noisy(t) ? 2 : t->probe.level < DB(-0.5) ? 3 : 10;
    const bool loud = (ratio * levels->antinoise > levels->error && (levels->error > levels->sum || ratio > 3)) ||
                      is_din(t, levels);
    const int32_t move = loud ? DB(-1.5) : t->fit.stage == CHECKING ? 0 : DB(1.5);
    t->probe.level = fxhekm_clamp(t->probe.level + move, PROBE_LEAST, PROBE_MOST);
    t->probe.rest = t->fit.beat = 0;
    t->fit.sources[0].peak -= DB(2);
    t->fit.sources[1].peak -= DB(2);
}
