/* Whether the models still fit, judged with no probe from the instants that the supervisor looks at.
 *
 * The models expect the error p * x - s * y. What differs from that is the mismatch. A knock or a foreign noise has
 * nothing to do with the expected error. But on a plant that has changed, the weights move to where the models expect
 * an error that does not come. Only signs and logs are summed, so that no one sample counts for much. */

#define WINDOW_BITS 7
#define WINDOW (1 << WINDOW_BITS) /* instants */
#define COHERENT 64               /* more signs alike than unlike, with each earlier window halved: five deviations */
#define ALIGNED 40                /* the same in one window: 3.5 deviations */
#define DB(level) ((int32_t)((level) * 10885.3)) /* an amplitude, as a log */
#define SETTLING_WINDOWS 16
#define HARMFUL_WINDOWS 3
#define PATIENT_WINDOWS 12
#define DECIDED_WINDOWS 60
#define LEAST_STRETCH 300   /* Q20: a smaller move is not worth a pause in adaptation */
#define MOST_MOVE 2600      /* Q20, in a window: 1.5 K */
#define MOST_STRETCH 125000 /* Q20: 70 K */
#define SLOPE_BITS 5

enum { FINE, COSTLY, HARMFUL }; /* what wrong models are found to be */

static inline int32_t log_bits(int32_t value) { return fxhekm_log2((uint32_t)fxhekm_abs(value)); }
static inline int32_t agreement(int32_t a, int32_t b) { return a && b ? ((a ^ b) >> 31) | 1 : 0; }

static void start_watch(fxhekm_watch *w)
{
    w->count = w->in_phase = w->quadrature = w->mismatch = w->residual = 0;
    w->windows = w->recent = w->doubt = w->patience = 0;
    w->moved = w->clipped = false;
    w->tolerance = DB(-30);
    w->usual = DB(-72);
}

static inline void empty_window(fxhekm_watch *w)
{
    w->in_phase /= 2;
    w->quadrature /= 2;
    w->count = w->mismatch = w->residual = 0;
    w->moved = w->clipped = false;
}

/* Returns whether the window is full. */
static inline bool observe(fxhekm_watch *w, int32_t error, int32_t turn, int32_t noise, int32_t expected)
{
    const int32_t log_noise = log_bits(noise);
    w->in_phase += agreement(error - expected, expected);
    w->quadrature += agreement(turn, expected);
    w->mismatch += log_bits(error - expected) - log_noise;
    w->residual += log_bits(error) - log_noise;
    w->moved |= error != 0;
    return ++w->count == WINDOW;
}

/* Whether the models are wrong in this window. What mismatch there is when control begins is taken as their own. After a
 * relearning, that holds however large it is, as another would do no better. Models that are wrong from the start leave
 * the usual residual far too low, and so count as costly. */
static bool is_wrong(fxhekm_watch *w, int32_t mismatch, bool harmful, bool learnt)
{
    if (w->windows < SETTLING_WINDOWS) {
        w->usual = ++w->windows == SETTLING_WINDOWS && !w->doubt ? w->recent : w->usual;
        w->tolerance = fxhekm_max(w->tolerance, fxhekm_min(mismatch + DB(6), learnt ? DB(60) : DB(-12)));
    }
    return w->in_phase * w->in_phase + w->quadrature * w->quadrature >= COHERENT * COHERENT && (mismatch > w->tolerance || harmful);
}

/* A new primary path makes the models wrong too, and the weights follow that alone. So wrong models are left be for as
 * long as they cost nothing. A loss has to last, and after the first seconds it has to be large.
 * The tracker is `reluctant` where a new fit would have a loss of its own, or has just been made. */
static int32_t judge_window(fxhekm_watch *w, bool learnt, bool reluctant)
{
    const int32_t mismatch = w->mismatch >> WINDOW_BITS, residual = w->residual >> WINDOW_BITS;
    const bool stuck = !w->moved && mismatch > residual + DB(6);
    /* A howl through the feedback path inflates the predicted noise too. */
    const bool howling = w->clipped && mismatch > w->tolerance && residual > w->usual + DB(12);
    const bool harmful = stuck || howling || residual > DB(2);
    w->recent += (residual - w->recent) / 4;
    if (!is_wrong(w, mismatch, harmful, learnt)) {
        w->doubt -= w->doubt != 0;
        w->patience = w->doubt ? w->patience : 0;
        w->usual += w->doubt || mismatch > w->tolerance ? 0 : (w->recent - w->usual) / 8;
        return FINE;
    }
    w->doubt = fxhekm_min(w->doubt + 1, DECIDED_WINDOWS);
    const int32_t margin = reluctant ? DB(10) : w->doubt < DECIDED_WINDOWS - PATIENT_WINDOWS ? DB(0.7) : DB(6);
    const bool costly = w->recent > w->usual + margin || w->recent < w->usual - DB(12);
    const bool improving = w->recent < w->worst - DB(2);
    w->worst = w->patience && !improving ? fxhekm_max(w->worst, w->recent) : w->recent;
    w->patience = costly && !improving ? fxhekm_min(w->patience + 1, PATIENT_WINDOWS) : 0;
    if (harmful && (w->doubt >= HARMFUL_WINDOWS - howling || residual > DB(9))) {
        return HARMFUL;
    }
    return w->patience == PATIENT_WINDOWS ? COSTLY : FINE;
}

/* With the loudspeakers silent: whether the microphone hears next to nothing of the noise. */
static inline bool is_deaf(const fxhekm_watch *w) { return !w->moved || w->residual >> WINDOW_BITS < DB(-30); }

/* Warmer air makes every path shorter by the same part. The slope is how the expected error grows with that stretch:
 * the sum over the taps of k h(k) times the derivative of their input. A mismatch that follows it moves the stretch. */
static void start_slope(tracking_t *t, const fxhekm_params *p, int32_t microphone, int32_t mismatch)
{
    t->slope.model = t->models + microphone * (p->loudspeakers + (p->primary_taps ? p->references : 0));
    t->slope.tap = t->slope.model->count - 1;
    t->slope.age = p->tick_samples;
    t->slope.mismatch = mismatch;
    t->slope.sum = 0;
}

/* Returns the move that this window calls for, in Q20. Warming is slow, so a mismatch that it would take over 3 % to
 * explain has some other cause. */
static int32_t vote_on_stretch(tracking_t *t)
{
    t->slope.agreement += agreement(t->slope.mismatch, t->slope.sum);
    t->slope.needed += log_bits(t->slope.mismatch) - log_bits(t->slope.sum);
    if (++t->slope.count < WINDOW) {
        return 0;
    }
    const int32_t votes = t->slope.agreement, needed = (t->slope.needed >> WINDOW_BITS) - SLOPE_BITS * FXHEKM_LOG_ONE;
    t->slope.count = t->slope.agreement = t->slope.needed = 0;
    if (fxhekm_abs(votes) <= ALIGNED || needed > DB(-30.5) || needed < DB(-90)) {
        return 0;
    }
    const int32_t move = (fxhekm_mantissa(needed) >> (-5 - (needed >> 16))) * votes / WINDOW;
    return fxhekm_abs(move) < LEAST_STRETCH ? 0 : fxhekm_clamp(move, -MOST_MOVE, MOST_MOVE);
}

/* A few taps, from the last down: a sum of running sums counts each product k times. Returns a move of the stretch. */
static int32_t follow_slope(tracking_t *t, const fxhekm_params *p, int32_t taps)
{
    const model_t *model = t->slope.model;
    const sample_t *samples = model->raw->newest + fxhekm_min(t->slope.age, FXHEKM_TRACKING_LAG), *live = model->live;
    word_t running = t->slope.running;
    sum_t moment = t->slope.moment;
    int32_t k = t->slope.tap;
    for (const int32_t stop = fxhekm_max(k - taps, 0); k > stop; k--) {
        running += live[k] * half_difference(samples[k - 1], samples[k + 1]);
        moment += running;
    }
    t->slope.tap = k;
    t->slope.running = k ? running : 0;
    t->slope.moment = k ? moment : 0;
    if (k) {
        return 0;
    }
    const bool primary = model->kind == PRIMARY;
    const int32_t part = in_bits(rescale(to_word(moment / (1 << SLOPE_BITS)), primary ? p->primary_shift : p->antinoise_shift));
    t->slope.sum += primary ? part : -part;
    if (model + 1 < t->end && model[1].row == model->row) {
        t->slope.tap = (++t->slope.model)->count - 1;
        return 0;
    }
    t->slope.model = 0;
    return vote_on_stretch(t);
}
