/* The general loop's stages. Most work on `count` branches, links or the like from `first` on: all of them at once, or
 * with decimation one at a time. `mode` is the loop's kind, and a constant. */
#define STAGE(name, type)                                                                                     \
    FXHEKM_INLINE void name(general_t *g, const fxhekm_params *p, type *first, int32_t count, const int32_t mode)

FXHEKM_INLINE void admit_samples(general_t *g, const fxhekm_params *p, int32_t piece)
{
    const int32_t coefficient = p->dc_coefficient;
    (void)piece;
    if (coefficient) {
        EACH(input_t, input, g->inputs, g->input_count) {
            input->offset = follow_offset(input->offset, input->x, coefficient);
        }
        EACH(microphone_t, microphone, g->microphones, p->microphones) {
            microphone->e = narrow(g->counters, microphone->e - offset_in_samples(microphone->offset));
            microphone->offset = follow_offset(microphone->offset, microphone->e, coefficient);
        }
    }
    EACH(input_t, input, g->inputs, g->input_count) {
        push(&input->xs, input->x)[-1] = 0; /* stands in for the sample to come */
    }
    EACH(loudspeaker_t, speaker, g->loudspeakers, p->loudspeakers) {
        push(&speaker->ys, speaker->y);
    }
    g->resting = false;
    if (FXHEKM_RARELY(g->settle | g->hold | g->supervisor.mute)) {
        g->resting = true;
        g->upkeep.held += g->hold ? p->microphones : 0;
        g->settle -= g->settle != 0;
        g->hold -= g->hold != 0;
    }
}

/* Sums that are made ahead would see a tracker's change of the taps later on some processors than on others, so they
 * count as 0 while it is `blind`. The sums are left in the units of x'. */
FXHEKM_INLINE void add_effort(const general_t *g, const fxhekm_params *p, branch_t *first, int32_t count)
{
    EACH(branch_t, b, first, count) {
        const word_t noise = p->effort_taps ? dither(g->config, &b->dither) : 0;
        const bool mild = p->structure && b->xs < &g->inputs[p->references].xs;
        b->sum = (g->blind ? 0 : bounded(rescale(b->sum, p->filtered_shift))) + (mild ? noise / MILD_EFFORT : noise);
    }
}

/* The filters have a loop to themselves, because they leave no register alone. */
STAGE(filter_branches, branch_t)
{
    EACH(branch_t, b, first, count) {
        b->sum = mode & FXHEKM_DECIMATED ? filter_once(&b->path, b->xs->newest) : through(&b->path, b->xs->newest);
    }
    int32_t shift = p->filtered_shift;
    if (FXHEKM_RARELY(p->effort_taps | g->blind)) {
        add_effort(g, p, first, count);
        shift = 0;
    }
    const int32_t taps = p->taps;
    squares_t squares = no_squares();
    EACH(branch_t, b, first, count) {
        const sample_t entering = narrow(g->counters, rescale(b->sum, shift));
        squares = add_squares(squares, entering, push(&b->filtered, entering)[taps]);
    }
    if (!p->whitening_taps) {
        count_energy(&g->energy, squares);
    }
}

STAGE(whiten_branches, branch_t)
{
    (void)mode;
    EACH(branch_t, b, first, count) {
        const sample_t entering = whiten(g->counters, &b->whitener, p, b->whitening, b->filtered.newest);
        count_energy(&g->energy, add_squares(no_squares(), entering, b->whitener.whitened.newest[p->taps]));
    }
}

STAGE(hear_links, link_t)
{
    EACH(link_t, link, first, count) {
        const word_t sum = mode & FXHEKM_DECIMATED ? filter_once(&link->path, link->ys->newest) : through(&link->path, link->ys->newest);
        link->heard = g->blind ? 0 : bounded(rescale(sum, p->antinoise_shift));
    }
}

/* The taps that this piece of a pass over the weights takes: returns the first, and `taps` becomes how many. */
FXHEKM_INLINE int32_t next_taps(fxhekm_schedule *schedule, int32_t *taps, const int32_t mode)
{
    if (!(mode & FXHEKM_DECIMATED)) {
        return 0;
    }
    const int32_t from = schedule->tap, left = *taps - from;
    *taps = fxhekm_min(schedule->stride, left);
    schedule->tap = *taps < left ? from + *taps : 0;
    return from;
}

STAGE(intend_branches, const branch_t)
{
    EACH(const branch_t, b, first, count) {
        int32_t taps = mode & FXHEKM_IN_BLOCKS ? g->block.direct : p->taps, from = next_taps(&g->schedule, &taps, mode);
        b->link->intended += weigh(b->weights + from, b->filtered.newest + from, taps);
    }
}

/* With the update in blocks, the rest of that sum is made ahead. */
FXHEKM_OUTLINE void intend_ahead(general_t *g, const fxhekm_params *p)
{
    for (const branch_t *b = g->branches; b != g->branches + g->schedule.pieces[FXHEKM_MOVE]; b++) {
        SUM_QUARTER(g->block.now, b->link->ahead, b->weights, b->filtered.newest);
    }
    EACH(link_t, link, g->links, p->microphones * p->loudspeakers) {
        link->intended = take_ahead(g->block.now->late, link->ahead);
    }
}

/* The error after delay compensation. It also sums the sound at the microphone, and finds what the limiters withheld. */
FXHEKM_INLINE sample_t corrected_error(general_t *g, const fxhekm_params *p, microphone_t *microphone)
{
    const loudspeaker_t *speaker = g->loudspeakers;
    word_t corrected = microphone->e, heard = 0;
    EACH(link_t, link, microphone->links, p->loudspeakers) {
        const word_t intended = p->compensate ? as_antinoise(p, link->intended) : 0;
        corrected = compensation(p, speaker++->limiter.cut, corrected, link->heard, intended, &link->withheld);
        heard += link->heard;
        link->intended = 0;
    }
    microphone->heard = heard;
    return narrow(g->counters, corrected);
}

/* While a limiter works, each loudspeaker has its own error. */
FXHEKM_OUTLINE void share_gain(general_t *g, const microphone_t *microphone, sample_t e, int32_t level, int32_t normaliser)
{
    const int32_t slot = g->block.now ? g->block.now->gain : 0;
    EACH(link_t, link, microphone->links, g->config->params.loudspeakers) {
        link->gains[slot] = gain(g->counters, g->config, &microphone->step, narrow(g->counters, e - link->withheld), level, normaliser, g->config->params.coarse_step);
    }
}

FXHEKM_INLINE void size_each_step(general_t *g, const fxhekm_params *p, microphone_t *first, int32_t count, const int32_t mode, const bool coarse)
{
    const int32_t slot = mode & FXHEKM_IN_BLOCKS ? g->block.now->gain : 0;
    if (!(mode & FXHEKM_DECIMATED) || first == g->microphones) {
        const level_t energy = counted_energy(&g->energy, p->taps);
        g->log_energy = energy_level(energy, coarse);
        g->moving = excited(&g->energy, energy) && !g->resting;
    }
    EACH(microphone_t, microphone, first, count) {
        const sample_t e = FXHEKM_RARELY(g->schedule.pieces[FXHEKM_HEAR]) ? corrected_error(g, p, microphone) : microphone->e;
        int32_t normaliser, level = error_level(&microphone->step, p, e, g->log_energy, &normaliser, coarse);
        const bool gated = gate_shuts(p, level), moves = !gated && g->moving;
        word_t shared = 0;
        if (gated) {
            g->counters->gated += !g->resting;
        } else {
            microphone->accepted = microphone->e;
        }
        if (FXHEKM_RARELY(moves && g->limiting)) {
            share_gain(g, microphone, e, level, normaliser);
            shared = microphone->links->gains[slot];
        } else {
            shared = FXHEKM_USUALLY(moves) ? gain(g->counters, g->config, &microphone->step, e, level, normaliser, coarse) : 0;
            EACH(link_t, link, microphone->links, p->loudspeakers) {
                link->gains[slot] = shared;
            }
        }
        if (FXHEKM_RARELY(shared == 0)) {
            g->upkeep.still++;
        }
        /* Internal model control: the next input is the noise as it was just now. A knock must not reach the output, so
         * an error that the gate rejects is replaced by the one before. */
        if (FXHEKM_RARELY(microphone->estimate)) {
            microphone->estimate->x = narrow(g->counters, microphone->accepted + microphone->heard);
        }
    }
}

STAGE(size_steps, microphone_t)
{
    if (p->coarse_step) {
        size_each_step(g, p, first, count, mode, true);
    } else {
        size_each_step(g, p, first, count, mode, false);
    }
}

FXHEKM_INLINE void track(general_t *g, const fxhekm_params *p, int32_t piece)
{
    (void)p;
    g->config->tracker->work(g, piece);
}

STAGE(move_branches, const branch_t)
{
    if (!(mode & FXHEKM_IN_BLOCKS) || g->block.eager) {
        EACH(const branch_t, b, first, count) {
            int32_t taps = mode & FXHEKM_IN_BLOCKS ? g->block.eager : p->taps, from = next_taps(&g->schedule, &taps, mode);
            const int32_t head = mode & FXHEKM_DECIMATED ? fxhekm_clamp(p->whitening_taps - from, 0, taps) : p->whitening_taps;
            const sample_t *rest = b->direction->newest + (from ? fxhekm_max(from - p->whitening_taps, 0) : 0);
            const sample_t *start = head ? b->whitener.head + from : rest;
            const word_t step = b->link->gains[mode & FXHEKM_IN_BLOCKS ? g->block.now->gain : 0];
            if (b->output) {
                b->output->sum += descend(g->counters, b->weights + from, step, start, rest, b->xs->newest - 1 + from, head, taps);
            } else {
                descend_blindly(g->counters, b->weights + from, step, start, rest, head, taps);
            }
        }
    }
    if (mode & FXHEKM_IN_BLOCKS) {
        EACH(const branch_t, b, first, count) {
            MOVE_QUARTER(g->counters, g->block.now, b->weights, b->link->gains, b->direction->newest);
            if (b->output) {
                SUM_QUARTER(g->block.now, b->output->ahead, b->weights, b->xs->newest);
                b->output->sum = add_direct(b->output->sum, &g->block, g->block.eager, b->weights, b->xs->newest - 1);
            }
        }
    }
}

STAGE(hear_echoes, const echo_t)
{
    (void)g, (void)mode;
    EACH(const echo_t, echo, first, count) {
        echo->input->echo += bounded(rescale(filter_once(&echo->path, echo->ys->newest), p->feedback_shift));
    }
}

STAGE(prepare_outputs, loudspeaker_t)
{
    const int32_t half = (1 << p->output_shift) >> 1;
    EACH(loudspeaker_t, speaker, first, count) {
        const sum_t sum = mode & FXHEKM_IN_BLOCKS ? speaker->sum + take_ahead(g->block.now->late, speaker->ahead) : speaker->sum;
        speaker->partial = start_output(g->counters, sum, half);
        speaker->sum = 0;
    }
}
