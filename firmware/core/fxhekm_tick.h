/* The plain loop's slow work.
 *
 * No sample does more than one chore, and each names the next: the supervisor's filters come first, then its levels, the
 * verdict in the last sample but one, and the upkeep in the last. If the filters leave no room, the levels share the
 * verdict's sample. */

/* The histories of y and x' follow that of x, and move with it. x' lies one slot on, which lines its pairs up with
 * those of the next output. */
FXHEKM_INLINE sample_t *ys_of(const state_t *s) { return s->xs.newest + 2 * s->xs.length; }
FXHEKM_INLINE sample_t *filtered_of(const state_t *s) { return s->xs.newest + s->to_filtered; }

/* Call it when a mute, a cut or a rest begins or ends, so that a usual sample need not ask about each. */
static inline void heed_rests(state_t *s)
{
    s->threshold = s->limiter.cut | s->supervisor.mute ? 0 : s->limiter.limit;
    s->limiting = s->limiter.cut || s->limiter.clipped != 0;
    s->gate = s->settle | s->hold | s->supervisor.mute ? INT32_MIN : s->config->params.log_gate;
}

static void upkeep(state_t *s);

FXHEKM_INLINE void listen(state_t *s, const fxhekm_params *p)
{
    fxhekm_listen(&s->supervisor, p->smoothing_shift, in_bits(s->glance.error),
                  in_bits(rescale(s->glance.antinoise, p->antinoise_shift)),
                  in_bits(rescale(s->glance.noise, p->primary_shift)));
}

static void judge(state_t *s)
{
    const fxhekm_params *p = &s->config->params;
    s->wait = 1;
    s->chore = upkeep;
    s->verdict = (int32_t)fxhekm_supervise(&s->supervisor, p);
    if (FXHEKM_RARELY(s->verdict >= FXHEKM_CHANGED)) {
        s->counters.trips += s->verdict == FXHEKM_TRIPPED;
        renew_boost(&s->step, p, &s->supervisor, s->verdict);
        heed_rests(s);
    }
}

static void listen_then_judge(state_t *s)
{
    listen(s, &s->config->params);
    if (s->glance.room) {
        s->wait = s->glance.room;
        s->chore = judge;
    } else {
        judge(s);
    }
}

/* The supervisor looks at one instant in each tick. Its two filters are summed a piece at a time from then on. */
static void glance_further(state_t *s)
{
    glance_t *glance = &s->glance;
    const sample_t *taps = glance->taps, *samples = glance->samples;
    const int32_t left = glance->count, piece = s->config->params.probe_taps;
    word_t *sum = glance->sum;
    s->wait = 1;
    if (left > piece) {
        glance->taps = taps + piece;
        glance->samples = samples + piece;
        glance->count = left - piece;
    } else if (sum == &glance->antinoise) {
        glance->taps = s->config->primary;
        glance->samples = glance->xs;
        glance->count = s->config->params.primary_taps;
        glance->sum = &glance->noise;
    } else {
        s->chore = listen_then_judge;
    }
    if (FXHEKM_RARELY(!--glance->room)) {
        s->chore = listen_then_judge;
    }
    *sum += dot(taps, samples, fxhekm_min(left, piece));
}

static inline void start_tick(state_t *s, const fxhekm_params *p)
{
    if (!p->trip_ticks) {
        s->wait = p->tick_samples;
        s->chore = upkeep;
        return;
    }
    glance_t *glance = &s->glance;
    s->wait = 1;
    s->chore = glance_further;
    glance->room = p->tick_samples - 2;
    glance->error = s->e;
    glance->taps = s->config->secondary;
    glance->count = p->secondary_taps;
    glance->samples = ys_of(s);
    glance->xs = s->xs.newest;
    glance->sum = &glance->antinoise;
    glance->antinoise = glance->noise = 0;
}

static void upkeep(state_t *s)
{
    const fxhekm_params *p = &s->config->params;
    start_tick(s, p);
    visit_weights(&s->upkeep, p, &s->supervisor, s->verdict == FXHEKM_HELPING, s->weights, p->taps, p->tick_samples);
    fxhekm_step_tick(&s->step, p, -s->supervisor.strikes * FXHEKM_LOG_ONE);
    if (FXHEKM_RARELY(s->limiter.cut)) {
        release(&s->limiter, p);
        heed_rests(s);
    }
}
