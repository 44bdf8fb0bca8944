/* The general loop: any number of references, loudspeakers and microphones, feedback control, and tracking.
 *
 * The weights from input j to loudspeaker k move by the sum over the microphones m of gain(m) x'(m, k, j), with one
 * normaliser, and a gate for each microphone. The work of a sample is a list of stages, each in pieces, so that a
 * decimating controller can stop after any piece and go on in the next fast sample. */

/* Over an array of at least one. */
#define EACH(type, item, first, count)                                                                        \
    FXHEKM_ROLLED for (type *item = (first), *const item##_end = item + at_least_one(count); item != item##_end; item++)

/* Spares a test before each loop. */
FXHEKM_INLINE int32_t at_least_one(int32_t count)
{
    FXHEKM_ASSUME(count > 0 && count <= 1 << 16);
    return count;
}

/* Each long kernel is here once, however many stages use it. */
FXHEKM_OUTLINE word_t filter_once(const path_t *path, const sample_t *newest) { return through(path, newest); }
FXHEKM_OUTLINE word_t dot_once(const sample_t *taps, const sample_t *samples, int32_t count) { return dot(taps, samples, count); }

#include "fxhekm_general_tick.h"

FXHEKM_OUTLINE sample_t limit_once(general_t *g, loudspeaker_t *speaker, word_t wanted)
{
    g->limiting = true;
    return limit(g->counters, &speaker->limiter, &g->config->params, g->supervisor.mute ? 0 : wanted, speaker->probe, &g->hold);
}

static void general_output(general_t *g, const sample_t *x, sample_t *y)
{
    const fxhekm_params *p = &g->config->params;
    input_t *input = g->inputs;
    FXHEKM_ROLLED for (int32_t left = p->references; left; left--, input++) {
        const word_t echo = input->echo;
        input->x = narrow(g->counters, *x++ - (echo + offset_in_samples(input->offset)));
        input->removed = echo;
        input->echo = 0;
    }
    const word_t *weight = g->weights;
    EACH(loudspeaker_t, speaker, g->loudspeakers, p->loudspeakers) {
        sum_t sum = speaker->partial;
        input = g->inputs;
        int32_t left = g->input_count;
        FXHEKM_ROLLED do {
            sum += product(*weight, input++->x);
            weight += p->taps;
        } while (FXHEKM_RARELY(--left));
        const word_t wanted = finish_output(whole_output(sum), p->output_shift), probed = wanted + speaker->probe;
        const bool unusual = (g->supervisor.mute | speaker->limiter.cut) | exceeds(probed, speaker->limiter.limit);
        *y++ = speaker->y = FXHEKM_RARELY(unusual) ? limit_once(g, speaker, wanted) : (sample_t)probed;
    }
}

#include "fxhekm_general_stages.h"

/* The stages, in order: those whose pieces are the items of an array, and those whose pieces are numbers. */
#define EACH_STAGE(ITEMS, NUMBER)                                                                             \
    NUMBER(FXHEKM_ADMIT, admit_samples)                                                                       \
    ITEMS(FXHEKM_FILTER, filter_branches, branches)                                                           \
    ITEMS(FXHEKM_WHITEN, whiten_branches, branches)                                                           \
    ITEMS(FXHEKM_HEAR, hear_links, links)                                                                     \
    ITEMS(FXHEKM_INTEND, intend_branches, branches)                                                           \
    ITEMS(FXHEKM_SIZE_STEP, size_steps, microphones)                                                          \
    NUMBER(FXHEKM_TRACK, track)                                                                               \
    NUMBER(FXHEKM_TICK, tick)                                                                                 \
    ITEMS(FXHEKM_MOVE, move_branches, branches)                                                               \
    ITEMS(FXHEKM_ECHO, hear_echoes, echoes)                                                                   \
    ITEMS(FXHEKM_PREPARE, prepare_outputs, loudspeakers)

#define ALL_ITEMS(stage, function, array)                                                                     \
    if (g->schedule.pieces[stage]) {                                                                          \
        function(g, p, g->array, g->schedule.pieces[stage], mode);                                            \
    }
#define ALL_NUMBERS(stage, function)                                                                          \
    for (int32_t piece = 0; piece < (stage == FXHEKM_TRACK ? g->schedule.pieces[stage] : 1); piece++) {       \
        function(g, p, piece);                                                                                \
    }

FXHEKM_INLINE void take_errors(general_t *g, const sample_t *e)
{
    EACH(microphone_t, microphone, g->microphones, g->config->params.microphones) {
        microphone->e = admit(g->counters, *e++);
    }
}

/* With the update in blocks, once the weights have moved. */
FXHEKM_INLINE void finish_quarter(general_t *g, const fxhekm_params *p)
{
    if (FXHEKM_RARELY(p->compensate)) {
        intend_ahead(g, p);
    }
    const fxhekm_quarter *quarter = g->block.now;
    g->block.now = quarter->next;
    if (quarter->late) {
        EACH(link_t, link, g->links, p->microphones * p->loudspeakers) {
            age_gains(link->gains);
        }
    }
}

FXHEKM_INLINE void work(general_t *g, const sample_t *e, const int32_t mode)
{
    const fxhekm_params *p = &g->config->params;
    take_errors(g, e);
    EACH_STAGE(ALL_ITEMS, ALL_NUMBERS)
    if (mode & FXHEKM_IN_BLOCKS) {
        finish_quarter(g, p);
    }
}

static void general_adapt(general_t *g, const sample_t *e) { work(g, e, FXHEKM_GENERAL); }
static void general_adapt_in_blocks(general_t *g, const sample_t *e) { work(g, e, FXHEKM_GENERAL | FXHEKM_IN_BLOCKS); }
