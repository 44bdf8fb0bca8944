/* The general loop: any number of references, loudspeakers and microphones, feedback control, and tracking.
 *
 * The weights from input j to loudspeaker k move by the sum over the microphones m of gain(m) x'(m, k, j), with one
 * normaliser, and a gate for each microphone. The work of a sample is a list of stages, each in pieces, so that a
 * decimating controller can stop after any piece and go on in the next fast sample. */

/* Each long kernel is here once, however many stages use it. */
FXHEKM_OUTLINE word_t filter_once(const path_t *path, const history_t *history) { return through(path, history); }
FXHEKM_OUTLINE word_t dot_once(const sample_t *taps, const sample_t *samples, int32_t count) { return dot(taps, samples, count); }

#include "fxhekm_general_tick.h"

static void general_output(general_t *g, const sample_t *x, sample_t *y)
{
    const fxhekm_params *p = &g->config->params;
    for (int32_t j = 0; j < p->references; j++) {
        input_t *input = g->inputs + j;
        input->x = narrow(g->counters, x[j] - (input->echo + offset_in_samples(input->offset)));
    }
    const word_t *weight = g->weights;
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        loudspeaker_t *speaker = g->loudspeakers + k;
        sum_t sum = speaker->partial;
        for (int32_t j = 0; j < g->input_count; j++, weight += p->taps) {
            sum += product(*weight, g->inputs[j].x);
        }
        word_t wanted = g->supervisor.mute ? 0 : finish_output(whole_output(sum), p->output_shift);
        y[k] = speaker->y = limit(g->counters, &speaker->limiter, p, wanted, speaker->probe, &g->hold);
    }
}

/* Each piece below takes the number of its input, link, branch or microphone. */

static void admit_samples(general_t *g, int32_t piece)
{
    const fxhekm_params *p = &g->config->params;
    (void)piece;
    for (int32_t j = 0; j < g->input_count; j++) {
        input_t *input = g->inputs + j;
        input->offset = follow_offset(input->offset, input->x, p->dc_coefficient);
        push(&input->xs, input->x);
        input->xs.newest[-1] = 0; /* stands in for the sample to come */
    }
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        push(&g->loudspeakers[k].ys, g->loudspeakers[k].y);
    }
    for (int32_t m = 0; m < p->microphones; m++) {
        microphone_t *microphone = g->microphones + m;
        microphone->e = narrow(g->counters, microphone->e - offset_in_samples(microphone->offset));
        microphone->offset = follow_offset(microphone->offset, microphone->e, p->dc_coefficient);
    }
    for (int32_t j = 0; j < p->references; j++) {
        g->inputs[j].removed = g->inputs[j].echo;
        g->inputs[j].echo = 0;
    }
    g->resting = g->settle | g->hold | g->supervisor.mute;
    g->upkeep.held += g->hold ? p->microphones : 0;
    g->settle -= g->settle != 0;
    g->hold -= g->hold != 0;
}

static inline void count_energy(general_t *g, const sample_t *window, int32_t taps)
{
    g->entering += window[0] * window[0];
    g->leaving += window[taps] * window[taps];
}

/* Sums that are made ahead would see a change of the taps later on some processors than on others. */
static inline word_t through_secondary(const general_t *g, const path_t *path, const history_t *history, int32_t shift)
{
    const word_t sum = filter_once(path, history);
    return FXHEKM_RARELY(g->blind) ? 0 : bounded(rescale(sum, shift));
}

static void filter_branch(general_t *g, int32_t piece)
{
    const fxhekm_params *p = &g->config->params;
    branch_t *b = g->branches + piece;
    word_t filtered = through_secondary(g, &b->path, b->xs, p->filtered_shift);
    push(&b->filtered, narrow(g->counters, p->effort_taps ? filtered + dither(g->config, &b->dither) : filtered));
    if (!p->whitening_taps) {
        count_energy(g, b->filtered.newest, p->taps);
    }
}

static void whiten_branch(general_t *g, int32_t piece)
{
    const fxhekm_params *p = &g->config->params;
    branch_t *b = g->branches + piece;
    whiten(g->counters, &b->whitener, p, b->whitening, &b->filtered);
    count_energy(g, b->whitener.whitened.newest, p->taps);
}

static void hear_link(general_t *g, int32_t piece)
{
    link_t *link = g->links + piece;
    link->heard = through_secondary(g, &link->path, link->ys, g->config->params.antinoise_shift);
}

/* The next few taps of a pass over the weights: returns the first, and `count` receives how many. */
static inline int32_t next_taps(fxhekm_schedule *schedule, int32_t taps, int32_t *count)
{
    const int32_t first = schedule->tap;
    *count = fxhekm_min(schedule->stride, taps - first);
    schedule->tap = first + *count < taps ? first + *count : 0;
    return first;
}

static void intend_branch(general_t *g, int32_t piece)
{
    const branch_t *b = g->branches + piece;
    int32_t count, first = next_taps(&g->schedule, g->config->params.taps, &count);
    b->link->intended += weigh(b->weights + first, b->filtered.newest + first, count);
}

static void size_step(general_t *g, int32_t piece)
{
    const fxhekm_params *p = &g->config->params;
    microphone_t *microphone = g->microphones + piece;
    link_t *const links = g->links + piece * p->loudspeakers;
    if (!piece) {
        level_t energy = slide_squares(&g->energy, g->entering, g->leaving, p->taps);
        g->entering = g->leaving = 0;
        g->log_energy = log_wide_energy(energy);
        g->excited = excited(&g->energy, energy);
    }
    word_t corrected = microphone->e;
    microphone->heard = 0;
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        link_t *link = links + k;
        word_t intended = p->compensate ? as_antinoise(p, link->intended) : 0;
        corrected += compensation(p, g->loudspeakers[k].limiter.cut, link->heard, intended, &link->withheld);
        microphone->heard += link->heard;
        link->intended = 0;
    }
    const sample_t e = narrow(g->counters, corrected);
    int32_t normaliser, level = fxhekm_step_level(&microphone->step, p, log_size(e), g->log_energy, &normaliser);
    microphone->gated = gate_shuts(p, level);
    g->counters->gated += microphone->gated && !g->resting;
    const bool moves = !microphone->gated && !g->resting && g->excited;
    const word_t shared = moves ? gain(g->counters, g->config, &microphone->step, e, level, normaliser) : 0;
    for (link_t *link = links; link < links + p->loudspeakers; link++) {
        link->gain = shared;
        if (FXHEKM_RARELY(moves && link->withheld != 0)) {
            link->gain = gain(g->counters, g->config, &microphone->step, narrow(g->counters, e - link->withheld), level, normaliser);
        }
    }
    g->upkeep.still += links->gain == 0;
    /* Internal model control: the next input is the noise as it was just now. A knock must not reach the output, so an
     * error that the gate rejects is replaced by the one before. */
    microphone->accepted = microphone->gated ? microphone->accepted : microphone->e;
    if (p->structure) {
        g->inputs[p->references + piece].x = narrow(g->counters, microphone->accepted + microphone->heard);
    }
}

static void track(general_t *g, int32_t piece) { g->config->tracker->work(g, piece); }

static void move_branch(general_t *g, int32_t piece)
{
    const fxhekm_params *p = &g->config->params;
    const branch_t *b = g->branches + piece;
    int32_t count, first = next_taps(&g->schedule, p->taps, &count);
    const int32_t head = fxhekm_clamp(p->whitening_taps - first, 0, count);
    const sample_t *rest = p->whitening_taps ? b->whitener.direction.newest : b->filtered.newest;
    sum_t sum = descend(g->counters, b->weights + first, b->link->gain, head ? b->whitener.head + first : rest,
                        rest + fxhekm_max(first - p->whitening_taps, 0), b->xs->newest - 1 + first, head, count);
    if (b->output) {
        *b->output += sum;
    }
}

static void hear_echo(general_t *g, int32_t piece)
{
    const echo_t *echo = g->echoes + piece;
    echo->input->echo += bounded(rescale(filter_once(&echo->path, echo->ys), g->config->params.feedback_shift));
}

static void prepare_output(general_t *g, int32_t piece)
{
    const fxhekm_params *p = &g->config->params;
    loudspeaker_t *speaker = g->loudspeakers + piece;
    speaker->partial = start_output(g->counters, speaker->sum, (1 << p->output_shift) >> 1);
    speaker->sum = 0;
}

/* Goes on with this sample's work until it is done, or, unless `all`, until the schedule's credit is spent. */
static void work(general_t *g, bool all)
{
    static void (*const stages[FXHEKM_STAGES])(general_t *, int32_t) = {
        admit_samples, filter_branch, whiten_branch, hear_link, intend_branch, size_step,
        track,         tick_piece,    move_branch,   hear_echo, prepare_output,
    };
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

static void start_work(general_t *g, const sample_t *e)
{
    for (int32_t m = 0; m < g->config->params.microphones; m++) {
        g->microphones[m].e = e[m];
    }
    g->schedule.stage = 0;
}

static void general_adapt(general_t *g, const sample_t *e)
{
    start_work(g, e);
    work(g, true);
}
