/* The phases in which the controller rests: listening, learning, installing, and stopped. */

#define MOST_STRIKES 6
#define SILENT_TICKS 64 /* until the last anti-noise has died away */
#define BEAT_TICKS 16 /* the supervisor's levels need this long to follow the probe */

static void enter(tracking_t *t, fxhekm_phase phase, int32_t passes)
{
    t->status.phase = (int32_t)phase;
    t->install.passes = passes;
    t->ticks = 0;
}

/* A fit that is not noisy starts from zero in all that the loudspeakers drive: a band that the probe does not reach then
 * learns nothing, where the old taps might have the wrong sign. */
static void start_listening(tracking_t *t)
{
    t->status.dead_loudspeakers = 0;
    for (int32_t m = 0; m < t->config.params.microphones; m++) {
        start_watch(t->watches + m);
    }
    forget_prefilter(t);
    enter(t, FXHEKM_LISTENING, 0);
    start_seeding(t, is_noisy(t) ? -1 : 0, 0);
}

/* The supervisor's mute keeps the controller silent, takes its weights to zero, and renews its boost. */
static void rest(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    fxhekm_schedule *at = &g->schedule;
    if (t->calm / 8 >= holdoff(t) && !t->status.dead_loudspeakers) {
        t->strikes = 0;
    }
    /* If new paths did not stop the trips, the smaller step that strikes bring may. */
    g->supervisor.strikes = t->strikes > 1 && g->supervisor.strikes > 1 ? g->supervisor.strikes : 0;
    g->supervisor.mute = p->mute_ticks + 1;
    g->supervisor.harm = g->supervisor.doubt = g->supervisor.stale = 0;
    at->pieces[FXHEKM_FILTER] = at->pieces[FXHEKM_WHITEN] = at->pieces[FXHEKM_HEAR] = 0;
    at->pieces[FXHEKM_INTEND] = at->pieces[FXHEKM_SIZE_STEP] = at->pieces[FXHEKM_MOVE] = 0;
    at->costs[FXHEKM_TRACK] = 400 + 11 * p->fitting_taps / 2;
    t->slope.model = 0;
    t->slope.running = 0;
    t->slope.moment = 0;
    start_listening(t);
}

static void resume(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    for (int32_t stage = 0; stage < FXHEKM_STAGES; stage++) {
        g->schedule.pieces[stage] = t->pieces[stage];
    }
    for (int32_t m = 0; m < p->microphones; m++) {
        start_watch(t->watches + m);
    }
    for (link_t *link = g->links; link < g->links + p->microphones * p->loudspeakers; link++) {
        clear(link->gains, sizeof link->gains);
    }
    g->schedule.costs[FXHEKM_TRACK] = WATCHING_CYCLES;
    g->supervisor.mute = 1;
    g->blind = true;
    t->strain = 0;
    t->status.learnt++;
    enter(t, FXHEKM_WATCHING, 0);
}

static void start_learning(const general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    for (target_t *target = t->targets; target < t->targets + p->microphones + p->references; target++) {
        target->gains[0] = target->gains[1] = 0;
        target->row.median = 0;
        target->row.level = target->row.misfit = 0;
    }
    t->fit.model = t->models;
    t->fit.sum = 0;
    t->fit.tap = t->fit.beat = t->install.heard = 0;
    finish_prefilter(t);
    start_stage(t, is_noisy(t) ? CHECKING : FITTING);
    t->fitted = true;
    t->probe.level = is_noisy(t) ? 0 : PROBE_START;
    t->probe.bare = g->supervisor.error;
    enter(t, FXHEKM_LEARNING, 0);
}

/* Takes the supervisor's instant, if there is noise enough. Returns whether it fills its microphone's window. */
static bool glance(general_t *g, tracking_t *t)
{
    const fxhekm_supervisor *levels = &g->supervisor;
    if (!t->fit.sources[0].channels || levels->predicted < 8 * 256 || levels->predicted < levels->loudest / 16) {
        return false;
    }
    const int32_t error = in_bits(g->error), noise = in_bits(g->noise), expected = noise - in_bits(g->antinoise);
    if (t->status.phase == FXHEKM_WATCHING && !t->slope.model && !g->blind && !is_unheard(t, g->watched)) {
        start_slope(t, &t->config.params, g->watched, error - expected);
    }
    return observe(t->watches + g->watched, error, in_bits(t->turn), noise, expected);
}

static void follow_mismatch(const general_t *g, tracking_t *t)
{
    if (!is_unheard(t, g->watched)) {
        fxhekm_smooth(&t->mismatch, in_bits(g->error - g->noise + g->antinoise), 5);
    }
}

/* Judges each microphone as its window fills, and returns whether all have been. */
static bool hear_microphones(general_t *g, tracking_t *t)
{
    if (t->ticks > SILENT_TICKS && glance(g, t)) {
        fxhekm_watch *w = t->watches + g->watched;
        t->status.dead_microphones = (t->status.dead_microphones & ~(1 << g->watched)) | is_deaf(w) << g->watched;
        w->windows = 1;
        empty_window(w);
    }
    for (int32_t m = 0; m < t->config.params.microphones && t->fit.sources[0].channels; m++) {
        if (!t->watches[m].windows) {
            return false;
        }
    }
    return t->ticks > SILENT_TICKS + WINDOW;
}

static void rest_tick(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    g->supervisor.mute = p->mute_ticks + 1;
    if (t->status.phase == FXHEKM_LISTENING) {
        if (hear_microphones(g, t) && !t->install.passes) {
            if (t->status.dead_microphones == every(p->microphones)) {
                enter(t, FXHEKM_STOPPED, 0);
            } else {
                start_learning(g, t);
            }
        }
    } else if (t->status.phase == FXHEKM_LEARNING) {
        follow_mismatch(g, t);
        t->fit.explained = t->mismatch < g->supervisor.error / 4;
        if (++t->probe.rest >= BEAT_TICKS && (t->fit.beat >= t->fit.round / 4 || is_din(t, &g->supervisor))) {
            pace_probe(t, &g->supervisor);
        }
    } else if (t->status.phase == FXHEKM_INSTALLING) {
        if (!t->install.passes && !t->odd) { /* or x' would no longer line up with x for loading in pairs */
            t->strikes = fxhekm_min(t->strikes + 1, MOST_STRIKES);
            t->calm = 0;
            if (t->status.dead_loudspeakers == every(p->loudspeakers)) {
                enter(t, FXHEKM_STOPPED, 0);
            } else {
                resume(g, t);
            }
        }
    } else if (t->status.dead_loudspeakers ? t->calm / 2 >= holdoff(t)
                                           : hear_microphones(g, t) && t->status.dead_microphones != every(p->microphones)) {
        start_listening(t);
    }
}

/* What the fit needs of every sample. Without the controller's gate, a knock is kept from the probe by a clip. */
static void admit_targets(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    const word_t most = from_bits(fxhekm_min(g->supervisor.error >> 6, INT16_MAX));
    for (int32_t m = 0; m < p->microphones; m++) {
        const sample_t e = g->microphones[m].e;
        push(&t->targets[m].raw, e);
        if (p->structure) {
            g->inputs[p->references + m].x = (sample_t)held_within(e, most);
        }
    }
    for (int32_t j = 0; j < p->references && p->feedback_taps; j++) {
        push(&t->targets[p->microphones + j].raw, narrow(&t->counters, g->inputs[j].x + g->inputs[j].removed));
    }
}

/* Installing makes three passes after the one that it finds under way: for the dead loudspeakers, for the exponents,
 * and to put right any tap that the old ones left no room for. */
static void rest_piece(general_t *g, tracking_t *t)
{
    if (t->status.phase == FXHEKM_LEARNING && fit_piece(t)) {
        for (int32_t k = 0; k < t->config.params.loudspeakers; k++) {
            g->loudspeakers[k].probe = 0;
        }
        enter(t, FXHEKM_INSTALLING, 4);
    }
    const model_t *model = t->install.model;
    if (t->status.phase == FXHEKM_INSTALLING && !t->install.tap && model->kind == SECONDARY && !is_dead(t, model)) {
        t->install.heard |= (!t->fitted || is_heard(t, model)) << model->loudspeaker;
    }
    if ((t->status.phase == FXHEKM_LEARNING || t->install.passes) && install_tap(t)) {
        if (t->status.phase == FXHEKM_LEARNING || t->install.passes > 1) {
            choose_exponents(t);
        }
        if (t->status.phase == FXHEKM_INSTALLING && t->install.passes == 2) {
            t->status.dead_loudspeakers = every(t->config.params.loudspeakers) & ~t->install.heard;
        }
    }
}

static void rest_sample(general_t *g, tracking_t *t, bool tick)
{
    g->schedule.pieces[FXHEKM_TRACK] = 1 + t->config.params.fitting_pieces;
    t->odd = !t->odd;
    admit_targets(g, t);
    if (tick) {
        rest_tick(g, t);
    }
    advance_probe(g, t);
    if (t->status.phase == FXHEKM_LISTENING && t->ticks > SILENT_TICKS && is_excited(t)) {
        learn_prefilter(g, t);
    } else if (t->status.phase == FXHEKM_LEARNING) {
        t->fit.now++;
        admit_source(g, t, false);
        admit_source(g, t, true);
        make_probe(g, t);
    }
}
