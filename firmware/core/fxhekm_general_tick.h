/* The general loop's slow work. The supervisor looks at one instant of one microphone in each tick, taking them in turn,
 * so its levels are their mean. Its filters are summed a piece at a time, the verdict comes in the last sample but one,
 * and the upkeep in the last. */

FXHEKM_OUTLINE void glance_on(general_t *g, const fxhekm_params *p)
{
    const int32_t paths = p->loudspeakers + (p->primary_taps ? p->references : 0);
    for (int32_t room = p->probe_taps; room && g->path < paths;) {
        const int32_t j = g->path - p->loudspeakers, length = j < 0 ? p->secondary_taps : p->primary_taps;
        const sample_t *taps = j < 0 ? g->config->secondary + (g->watched * p->loudspeakers + g->path) * length
                                     : g->config->primary + (g->watched * p->references + j) * length;
        const history_t *history = j < 0 ? &g->loudspeakers[g->path].ys : &g->inputs[j].xs;
        const int32_t count = fxhekm_min(room, length - g->tap);
        g->so_far += dot_once(taps + g->tap, history->newest + g->phase + g->tap, count);
        room -= count;
        g->tap += count;
        if (g->tap == length) {
            *(j < 0 ? &g->antinoise : &g->noise) += bounded(rescale(g->so_far, j < 0 ? p->antinoise_shift : p->primary_shift));
            g->so_far = 0;
            g->tap = 0;
            g->path++;
        }
    }
}

FXHEKM_OUTLINE void general_judge(general_t *g, const fxhekm_params *p)
{
    const int32_t predicted = fxhekm_min(fxhekm_abs(in_bits(g->noise)) + p->unheard_level, 1 << 17);
    fxhekm_listen(&g->supervisor, p->smoothing_shift, in_bits(g->error), in_bits(g->antinoise), predicted);
    g->verdict = (int32_t)fxhekm_supervise(&g->supervisor, p);
    g->counters->trips += g->verdict == FXHEKM_TRIPPED;
    for (int32_t m = 0; m < p->microphones; m++) {
        renew_boost(&g->microphones[m].step, p, &g->supervisor, g->verdict);
    }
}

FXHEKM_OUTLINE void general_upkeep(general_t *g, const fxhekm_params *p)
{
    visit_weights(&g->upkeep, p, &g->supervisor, g->verdict == FXHEKM_HELPING, g->weights, g->weight_count,
                  p->tick_samples * p->microphones);
    for (int32_t m = 0; m < p->microphones; m++) {
        fxhekm_step_tick(&g->microphones[m].step, p, -g->supervisor.strikes * FXHEKM_LOG_ONE);
    }
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        release(&g->loudspeakers[k].limiter, p);
    }
    g->watched = g->watched + 1 < p->microphones ? g->watched + 1 : 0;
    g->error = g->microphones[g->watched].e;
    g->so_far = g->antinoise = g->noise = 0;
    g->phase = g->path = g->tap = 0;
}

FXHEKM_INLINE void tick(general_t *g, const fxhekm_params *p, int32_t piece)
{
    (void)piece;
    const int32_t left = p->tick_samples - ++g->phase;
    if (FXHEKM_RARELY(g->limiting)) {
        g->limiting = false;
        EACH(loudspeaker_t, speaker, g->loudspeakers, p->loudspeakers) {
            attack(&speaker->limiter, p);
        }
    }
    if (!left) {
        general_upkeep(g, p);
    } else if (p->trip_ticks) {
        if (left == 1) {
            general_judge(g, p);
        } else if (g->path < p->loudspeakers + p->references) {
            glance_on(g, p);
        }
    }
}
