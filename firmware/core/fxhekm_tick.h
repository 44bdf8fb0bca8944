/* The plain loop's slow work.
 *
 * No sample does more than one piece of it: the supervisor's filters come first, then its levels, the verdict in the
 * last sample but one, and the upkeep in the last. If the filters leave no room, the levels share the verdict's sample. */

/* The supervisor looks at one instant in each tick. Its two filters are summed a piece at a time from then on. */
static inline void start_tick(state_t *s, const fxhekm_params *p, sample_t e)
{
    s->glance.error = e;
    s->glance.samples = s->ys.newest;
    s->glance.xs = s->xs.newest;
    s->wait = p->trip_ticks ? 1 : p->tick_samples;
    s->left = p->tick_samples - s->wait;
}

static inline void rewind_glance(state_t *s, const fxhekm_params *p)
{
    s->glance.taps = s->config->secondary;
    s->glance.count = p->secondary_taps;
    s->glance.sum = &s->glance.antinoise;
    s->glance.antinoise = s->glance.noise = 0;
    s->glance.listened = false;
}

FXHEKM_OUTLINE void glance_further(state_t *s, const fxhekm_params *p)
{
    const sample_t *taps = s->glance.taps, *samples = s->glance.samples;
    word_t *sum = s->glance.sum;
    int32_t count = s->glance.count;
    if (count > p->probe_taps) {
        count = p->probe_taps;
        s->glance.count -= count;
        s->glance.taps += count;
        s->glance.samples += count;
    } else if (sum == &s->glance.antinoise) {
        s->glance.taps = s->config->primary;
        s->glance.samples = s->glance.xs;
        s->glance.count = p->primary_taps;
        s->glance.sum = &s->glance.noise;
    } else {
        s->glance.sum = 0;
    }
    s->wait = 1;
    s->left--;
    *sum += dot(taps, samples, count);
}

FXHEKM_INLINE void listen(state_t *s, const fxhekm_params *p)
{
    fxhekm_listen(&s->supervisor, p->smoothing_shift, in_bits(s->glance.error),
                  in_bits(rescale(s->glance.antinoise, p->antinoise_shift)),
                  in_bits(rescale(s->glance.noise, p->primary_shift)));
}

/* In a sample that the filters left over, so that the verdict's own sample is shorter. */
FXHEKM_OUTLINE void listen_early(state_t *s, const fxhekm_params *p)
{
    s->wait = s->left - 1;
    s->left = 1;
    s->glance.listened = true;
    listen(s, p);
}

FXHEKM_OUTLINE void judge(state_t *s, const fxhekm_params *p)
{
    s->wait = 1;
    s->left = 0;
    if (!s->glance.listened) {
        listen(s, p);
    }
    rewind_glance(s, p);
    s->verdict = (int32_t)fxhekm_supervise(&s->supervisor, p);
    s->counters.trips += s->verdict == FXHEKM_TRIPPED;
    renew_boost(&s->step, p, &s->supervisor, s->verdict);
}

FXHEKM_OUTLINE void upkeep(state_t *s, const fxhekm_params *p, sample_t e)
{
    visit_weights(&s->upkeep, p, &s->supervisor, s->verdict == FXHEKM_HELPING, s->weights, p->taps, p->tick_samples);
    fxhekm_step_tick(&s->step, p, -s->supervisor.strikes * FXHEKM_LOG_ONE);
    if (FXHEKM_RARELY(s->limiter.cut)) {
        release(&s->limiter, p);
        s->threshold = s->limiter.cut ? 0 : s->limiter.limit;
    }
    start_tick(s, p, e);
}

FXHEKM_INLINE void slow_work(state_t *s, const fxhekm_params *p, sample_t e)
{
    if (FXHEKM_USUALLY(--s->wait)) {
        return;
    }
    if (!s->left) {
        upkeep(s, p, e);
    } else if (s->left == 1) {
        judge(s, p);
    } else if (s->glance.sum) {
        glance_further(s, p);
    } else {
        listen_early(s, p);
    }
}
