/* Laying the general loop out in its working memory, which is clear. FXHEKM_GENERAL_WORDS_ counts the same. */

static void *take_structs(word_t **memory, uint32_t bytes, int32_t count)
{
    word_t *first = *memory + ((uintptr_t)*memory / 4 & 1);
    *memory += bytes / 4 * (uint32_t)count + 1;
    return first;
}

#define TAKE(pointer, count) ((pointer) = take_structs(&memory, sizeof *(pointer), count))

static word_t *place_paths(general_t *g, const fxhekm_params *p, word_t *memory)
{
    link_t *link = g->links;
    for (int32_t m = 0; m < p->microphones; m++) {
        for (int32_t k = 0; k < p->loudspeakers; k++, link++) {
            link->ys = &g->loudspeakers[k].ys;
            memory = place_path(&link->path, g->config->secondary + (link - g->links) * p->secondary_taps, p->secondary_taps, memory);
        }
    }
    echo_t *echo = g->echoes;
    for (int32_t j = 0; j < p->references && p->feedback_taps; j++) {
        for (int32_t k = 0; k < p->loudspeakers; k++, echo++) {
            echo->ys = &g->loudspeakers[k].ys;
            echo->input = g->inputs + j;
            memory = place_path(&echo->path, g->config->feedback + (echo - g->echoes) * p->feedback_taps, p->feedback_taps, memory);
            echo->path.quarter = p->tracking ? 0 : echo->path.quarter; /* a tracker changes these taps as they run */
        }
    }
    return memory;
}

static word_t *place_branches(general_t *g, const fxhekm_params *p, word_t *memory)
{
    branch_t *b = g->branches;
    for (int32_t k = 0, first = 0; k < p->loudspeakers; k++) {
        for (int32_t j = 0; j < g->input_count; j++, first += p->taps) {
            for (int32_t m = 0; m < p->microphones; m++, b++) {
                b->link = g->links + m * p->loudspeakers + k;
                b->xs = &g->inputs[j].xs;
                b->whitening = p->whitening_taps ? g->config->whitening + j * p->whitening_taps : 0;
                b->weights = g->weights + first;
                b->output = m == p->microphones - 1 ? g->loudspeakers + k : 0;
                b->direction = p->whitening_taps ? &b->whitener.direction : &b->filtered;
                b->dither = first < p->effort_taps ? first : 0; /* so that no two filters see the same noise */
                place_path(&b->path, b->link->path.taps, p->secondary_taps, b->link->path.stages); /* the link's copy */
                b->path.stages = memory;
                memory = place_history(&b->filtered, memory + FXHEKM_STAGE_WORDS_, FXHEKM_TAPS_LENGTH_(p->taps), 0);
                memory = place_whitener(&b->whitener, p, memory);
            }
        }
    }
    return memory;
}

static void count_pieces(general_t *g, const fxhekm_params *p)
{
    const int32_t links = p->microphones * p->loudspeakers, branches = links * g->input_count;
    int32_t *pieces = g->schedule.pieces;
    pieces[FXHEKM_ADMIT] = pieces[FXHEKM_TICK] = 1;
    pieces[FXHEKM_FILTER] = pieces[FXHEKM_MOVE] = branches;
    pieces[FXHEKM_WHITEN] = p->whitening_taps ? branches : 0;
    pieces[FXHEKM_HEAR] = p->compensate | p->limiter_attack | p->structure ? links : 0;
    pieces[FXHEKM_INTEND] = p->compensate ? branches : 0;
    pieces[FXHEKM_SIZE_STEP] = p->microphones;
    pieces[FXHEKM_ECHO] = p->feedback_taps ? p->references * p->loudspeakers : 0;
    pieces[FXHEKM_PREPARE] = p->loudspeakers;
    g->schedule.stride = p->taps;
}

FXHEKM_COLD static word_t *general_init(state_t *s, word_t *memory)
{
    const config_t *config = s->config;
    const fxhekm_params *p = &config->params;
    const int32_t inputs = FXHEKM_INPUTS(p->structure, p->references, p->microphones), count = p->loudspeakers * inputs * p->taps;
    place_weights(memory, config->weights, count);
    memory += 2 * count;
    general_t *g = TAKE(s->general, 1);
    s->bias = NO_SAMPLE;
    g->config = config;
    g->loop = config->loop;
    g->counters = &s->counters;
    g->weights = s->weights;
    g->input_count = inputs, g->weight_count = count;
    g->settle = p->settle;
    start_energy(&g->energy, p);
    TAKE(g->inputs, inputs);
    TAKE(g->loudspeakers, p->loudspeakers);
    TAKE(g->microphones, p->microphones);
    TAKE(g->links, p->microphones * p->loudspeakers);
    TAKE(g->echoes, p->references * p->loudspeakers);
    TAKE(g->branches, p->loudspeakers * inputs * p->microphones);

    const int32_t length = FXHEKM_X_LENGTH_(p->taps, p->secondary_taps, p->primary_taps, p->feedback_taps) + p->tracking * FXHEKM_TRACKING_LAG;
    for (int32_t j = 0; j < inputs; j++) {
        memory = place_history(&g->inputs[j].xs, memory, length, 1);
    }
    for (int32_t k = 0; k < p->loudspeakers; k++) {
        memory = place_history(&g->loudspeakers[k].ys, memory, length, 1);
        g->loudspeakers[k].limiter.limit = output_limit(p);
    }
    for (int32_t m = 0; m < p->microphones; m++) {
        fxhekm_step_init(&g->microphones[m].step, p);
        g->microphones[m].links = g->links + m * p->loudspeakers;
        g->microphones[m].estimate = p->structure ? g->inputs + p->references + m : 0;
    }
    count_pieces(g, p);
    if (p->tracking) {
        memory = config->tracker->init(g, memory);
    }
    return place_branches(g, p, place_paths(g, p, memory));
}

static word_t *general_block_init(state_t *s, word_t *memory)
{
    memory = general_init(s, memory);
    start_blocks(&s->general->block, &s->config->params);
    return memory;
}

const NAME(loop) NAME(general_loop) = {FXHEKM_GENERAL, general_init, general_output, general_adapt};
const NAME(loop) NAME(general_block_loop) = {FXHEKM_GENERAL | FXHEKM_IN_BLOCKS, general_block_init, general_output, general_adapt_in_blocks};
