/* Decimation: the general loop at a fraction of the converters' rate.
 *
 * `resampling` holds the filter before each slow sample, and then that after it as one short filter for each fast
 * phase. Both outer calls run at the fast rate. `output` only hands over what `adapt` made ready, so it takes no time,
 * at the price of one fast sample of delay. Each `adapt` does an even share of the slow sample's work. */

#define LEAST_STRIDE 16

/* Roughly a Cortex-M4's cycles. They decide only in which fast sample a piece runs, never what it gives. */
static void share_work(general_t *g, const fxhekm_params *p)
{
    fxhekm_schedule *at = &g->schedule;
    int32_t *costs = at->costs, passes = 1, total = 0;
    const int32_t channels = g->input_count + p->loudspeakers + p->microphones;
    while (p->taps > passes * 2 * LEAST_STRIDE && passes * at->pieces[FXHEKM_MOVE] < p->decimation) {
        passes++;
    }
    at->stride = FXHEKM_ROUND_UP_((p->taps + passes - 1) / passes, 8);
    passes = (p->taps + at->stride - 1) / at->stride;
    costs[FXHEKM_ADMIT] = 60 + 45 * channels;
    costs[FXHEKM_FILTER] = 190 + p->secondary_taps;
    costs[FXHEKM_WHITEN] = 240 + 10 * p->whitening_taps;
    costs[FXHEKM_HEAR] = 130 + p->secondary_taps;
    costs[FXHEKM_INTEND] = 120 + 3 * at->stride;
    costs[FXHEKM_SIZE_STEP] = 330 + 70 * p->loudspeakers;
    costs[FXHEKM_TICK] = 200 + 2 * fxhekm_max(p->probe_taps, 8 * p->upkeep_taps);
    costs[FXHEKM_MOVE] = 160 + 11 * at->stride / 2;
    costs[FXHEKM_ECHO] = 130 + p->feedback_taps;
    costs[FXHEKM_PREPARE] = 80;
    for (int32_t stage = 0; stage < FXHEKM_STAGES; stage++) {
        total += costs[stage] * at->pieces[stage] * (stage == FXHEKM_INTEND || stage == FXHEKM_MOVE ? passes : 1);
    }
    at->opening = (p->references + p->microphones) * (70 + 2 * p->resampling_taps) + 60 * channels;
    at->share = (total + at->opening) / p->decimation + 1;
}

static word_t *decimated_init(state_t *s, word_t *memory)
{
    const fxhekm_params *p = &s->config->params;
    const int32_t channels = p->references + p->microphones + p->loudspeakers;
    memory = general_init(s, memory);
    general_t *g = s->general;
    TAKE(g->resampled, channels);
    for (int32_t k = 0; k < channels; k++) {
        memory = place_history(g->resampled + k, memory, FXHEKM_ROUND_UP_(p->resampling_taps, 2), 0);
    }
    g->phase_taps = p->resampling_taps / p->decimation;
    share_work(g, p);
    return memory;
}

static void decimated_output(general_t *g, const sample_t *x, sample_t *y)
{
    const fxhekm_params *p = &g->config->params;
    for (int32_t j = 0; j < p->references; j++) {
        push(g->resampled + j, admit(g->counters, x[j]));
    }
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        y[k] = g->loudspeakers[k].played;
    }
}

static void start_slow_sample(general_t *g, const fxhekm_params *p, history_t *outputs)
{
    sample_t heard[2 * FXHEKM_MAX_CHANNELS], y[FXHEKM_MAX_CHANNELS];
    for (int32_t k = 0; k < p->references + p->microphones; k++) {
        word_t sum = dot_once(g->config->resampling, g->resampled[k].newest, p->resampling_taps);
        heard[k] = narrow(g->counters, rescale(sum, p->decimator_shift));
    }
    general_output(g, heard, y);
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        push(outputs + k, y[k]);
    }
    take_errors(g, heard + p->references);
    g->schedule.stage = 0;
    g->schedule.credit = -g->schedule.opening;
}

#define ONE_ITEM(stage, function, array)                                                                      \
    static void function##_piece(general_t *g, int32_t piece) { function(g, &g->config->params, g->array + piece, 1, FXHEKM_DECIMATED); }
#define ONE_NUMBER(stage, function) static void function##_alone(general_t *g, int32_t piece) { function(g, &g->config->params, piece); }
#define ITEM_ENTRY(stage, function, array) [stage] = function##_piece,
#define NUMBER_ENTRY(stage, function) [stage] = function##_alone,
EACH_STAGE(ONE_ITEM, ONE_NUMBER)

/* Goes on with the slow sample's work until it is done, or, unless `all`, until the schedule's credit is spent. */
static void work_on(general_t *g, bool all)
{
    static void (*const stages[FXHEKM_STAGES])(general_t *, int32_t) = {EACH_STAGE(ITEM_ENTRY, NUMBER_ENTRY)};
    fxhekm_schedule *at = &g->schedule;
    for (; at->stage < FXHEKM_STAGES; at->stage++, at->piece = 0) {
        for (; at->piece < at->pieces[at->stage]; at->piece += !at->tap) {
            if (!all) {
                if (2 * at->credit < at->costs[at->stage]) {
                    return;
                }
                at->credit -= at->costs[at->stage];
            }
            stages[at->stage](g, at->piece);
        }
    }
}

static void decimated_adapt(general_t *g, const sample_t *e)
{
    const fxhekm_params *p = &g->config->params;
    history_t *errors = g->resampled + p->references, *outputs = errors + p->microphones;
    for (int32_t m = 0; m < p->microphones; m++) {
        push(errors + m, admit(g->counters, e[m]));
    }
    if (!g->fast_phase) {
        start_slow_sample(g, p, outputs);
    }
    const sample_t *taps = g->config->resampling + p->resampling_taps + g->fast_phase * g->phase_taps;
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        const word_t most = g->loudspeakers[k].limiter.limit;
        const word_t y = bounded(rescale(portable_dot(taps, outputs[k].newest, g->phase_taps), p->interpolator_shift));
        g->loudspeakers[k].played = (sample_t)(!exceeds(y, most) ? y : y < 0 ? -most : most);
    }
    g->fast_phase = g->fast_phase + 1 < p->decimation ? g->fast_phase + 1 : 0;
    g->schedule.credit += g->schedule.share;
    work_on(g, !g->fast_phase);
}

const NAME(loop) NAME(decimated_loop) = {FXHEKM_GENERAL | FXHEKM_DECIMATED, decimated_init, decimated_output, decimated_adapt};
