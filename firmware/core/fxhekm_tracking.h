/* Following the paths in service. Its float64 twin is host/fxhekm/control/tracking.py.
 *
 * While the controller runs, the tracker watches whether its models still fit, and stretches them as the air warms. If
 * they have gone stale, the controller rests. The tracker then listens for dead microphones, learns the paths with a
 * probe, installs them, and starts the controller again from zero weights. */

typedef NAME(tracker_state) tracking_t;
typedef NAME(model) model_t;
typedef NAME(target) target_t;
typedef NAME(source) source_t;

enum { SECONDARY, PRIMARY, FEEDBACK }; /* kinds of path */
enum { CHECKING, FITTING, POLISHING };  /* stages of learning */

#define LEAST_SLOPE_TAPS 12
#define WATCHING_CYCLES 300 /* roughly, for a decimating controller's schedule */
#define BLIND_TICKS 4 /* until the filters' sums hold no tap of old */
#define STRAINED_TICKS 1024

FXHEKM_OUTLINE sum_t update_once(fxhekm_counters *counters, word_t *taps, word_t gain, const sample_t *direction,
                                 const sample_t *samples, int32_t count)
{
    return update(taps, direction, samples, gain, count, &counters->saturations);
}

static inline int32_t every(int32_t channels) { return (1 << channels) - 1; }
static inline bool is_unheard(const tracking_t *t, int32_t row) { return t->status.dead_microphones >> row & 1; }

/* Whether the fit has a target that no reference explains. */
static inline bool is_noisy(const tracking_t *t) { return t->config.params.feedback_taps || !t->fit.sources[0].channels; }

/* Ticks that must pass between relearnings: 4 s after the first, and four times as long after each that follows soon. */
static inline int32_t holdoff(const tracking_t *t) { return t->strikes ? 4 * t->config.params.mute_ticks << 2 * t->strikes : 0; }

#include "fxhekm_tracking_format.h"
#include "fxhekm_tracking_install.h"
#include "fxhekm_tracking_watch.h"
#include "fxhekm_tracking_probe.h"
#include "fxhekm_tracking_fit.h"
#include "fxhekm_tracking_layout.h"
#include "fxhekm_tracking_rest.h"

/* A new primary path can trip the supervisor too, and the silence of its mute shows that. So can too large a step, and
 * then the models foresaw the harm. */
static bool mute_blames_loudspeaker(const general_t *g, const tracking_t *t)
{
    const fxhekm_supervisor *levels = &g->supervisor;
    const bool same_primary = levels->mute == 2 && 2 * t->mismatch < levels->predicted;
    return levels->strikes > 2 || !t->fit.sources[0].channels || (same_primary && !t->foreseen);
}

/* With feedback control the error drives the loudspeakers, so no mismatch can be told from foreign noise. What is left
 * to go by is the supervisor's mute, and an output far too large for what it achieves. */
static bool is_strained(const fxhekm_supervisor *levels)
{
    return levels->antinoise > 2 * fxhekm_max(levels->error, levels->predicted) && 2 * levels->error > levels->predicted;
}

/* A howl through the feedback path inflates the predicted noise, which hides it from the supervisor. But a noise that
 * really had grown would still fit the models. */
static bool is_howling(const tracking_t *t, const fxhekm_supervisor *levels)
{
    return levels->predicted > 3 * t->predicted && 2 * t->mismatch > levels->error && 4 * levels->antinoise > levels->error;
}

/* Returns whether to learn again. If it is too soon for that, harm is left to the supervisor. So is the first harm under
 * fresh paths, which a smaller step is likelier to cure than another fit. */
static bool watch_tick(general_t *g, tracking_t *t)
{
    const fxhekm_params *p = &t->config.params;
    fxhekm_watch *w = t->watches + g->watched;
    const bool fresh = t->calm / 8 < holdoff(t), muted = g->supervisor.mute;
    int32_t finding = FINE;
    const bool clipped = g->counters->limited != t->limited;
    w->clipped |= clipped;
    t->limited = g->counters->limited;
    t->predicted += (g->supervisor.predicted - t->predicted) >> (t->calm < 512 ? 6 : 11);
    follow_mismatch(g, t);
    t->foreseen = muted ? t->foreseen : t->mismatch < g->supervisor.error / 8;
    t->howl = muted ? 0 : fxhekm_max(t->howl + (clipped && p->feedback_taps && is_howling(t, &g->supervisor) ? 1 : -1), 0);
    t->howl = fxhekm_min(t->howl, p->trip_ticks + 1);
    if (muted) {
        t->strain = 0;
        finding = g->supervisor.mute > 1 && mute_blames_loudspeaker(g, t) ? COSTLY : FINE;
    } else if (p->structure) {
        t->strain = fxhekm_clamp(t->strain + (is_strained(&g->supervisor) ? 1 : -1), 0, STRAINED_TICKS);
        finding = t->strain == STRAINED_TICKS ? COSTLY : FINE;
    } else if (glance(g, t)) {
        finding = !is_unheard(t, g->watched) ? judge_window(w, t->fitted, is_noisy(t) || fresh) : is_deaf(w) ? FINE : COSTLY;
        empty_window(w);
    }
    const bool may = t->calm >= holdoff(t) && !(fresh && g->supervisor.strikes < 2 && (muted || finding == HARMFUL));
    if ((finding == HARMFUL && !may) || t->howl > p->trip_ticks) {
        g->supervisor.harm = p->trip_ticks + 1;
    }
    for (int32_t m = 0; FXHEKM_RARELY(g->blind) && t->fitted && m < p->microphones; m++) {
        /* The boost was tuned on an exact path, and a fitted one does not bear all of it. */
        fxhekm_step *step = &g->microphones[m].step;
        step->boost = fxhekm_min(step->boost, fxhekm_max(p->boost - FXHEKM_LOG_ONE, 0));
    }
    g->blind &= t->install.passes || t->ticks < BLIND_TICKS;
    return (finding != FINE && may) || (t->status.dead_loudspeakers && t->calm / 16 >= holdoff(t));
}

/* Changing the taps under the controller needs it blind, and then a wait until x' is whole again. */
static void watch(general_t *g, tracking_t *t, bool tick)
{
    const fxhekm_params *p = &t->config.params;
    if (g->blind) {
        g->settle = fxhekm_max(g->settle, p->taps + 2 * p->whitening_taps);
    }
    if (g->phase == p->tick_samples - 2) {
        t->before = g->microphones[g->watched + 1 < p->microphones ? g->watched + 1 : 0].e;
    } else if (!g->phase) {
        t->turn = g->microphones[g->watched].e - t->before;
    }
    t->slope.age += t->slope.model != 0;
    if (tick) {
        if (watch_tick(g, t)) {
            rest(g, t);
        }
    } else if (t->install.passes) {
        install_tap(t);
        t->ticks = 0;
    } else if (t->slope.model) {
        const int32_t move = follow_slope(t, p, t->slope.taps);
        if (move) {
            t->status.stretch = fxhekm_clamp(t->status.stretch + move, -MOST_STRETCH, MOST_STRETCH);
            t->install.passes = 1;
            g->blind = true;
        }
    }
}

static void track_piece(general_t *g, int32_t piece)
{
    tracking_t *t = (tracking_t *)g->tracking;
    if (piece) {
        rest_piece(g, t);
        return;
    }
    const bool tick = g->phase == t->config.params.tick_samples - 1;
    t->calm += tick && t->calm < INT32_MAX;
    t->ticks += tick && t->ticks < INT32_MAX;
    if (t->status.phase == FXHEKM_WATCHING) {
        watch(g, t, tick);
    } else {
        rest_sample(g, t, tick);
    }
}

const NAME(tracker) NAME(path_tracker) = {place_tracker, track_piece};
