/* The controller, written once for both number formats. fxhekm_q.c and fxhekm_f32.c each define the types and the
 * arithmetic used here, and then include this file. Its float64 twin is host/fxhekm/control.
 *
 * Each stage is a file. Two loops call them: the plain one, and the general one, which a configuration names only if it
 * needs it, so that a linker can leave it out. */
#include "fxhekm_step.h"
#include "fxhekm_valid.h"

typedef struct NAME(state) state_t;
typedef NAME(config) config_t;
typedef NAME(history) history_t;
typedef NAME(path) path_t;
typedef NAME(whitener) whitener_t;
typedef NAME(limiter) limiter_t;
typedef NAME(glance) glance_t;
typedef NAME(general) general_t;
typedef NAME(input) input_t;
typedef NAME(loudspeaker) loudspeaker_t;
typedef NAME(microphone) microphone_t;
typedef NAME(link) link_t;
typedef NAME(echo) echo_t;
typedef NAME(branch) branch_t;

#include "fxhekm_block.h"
#include "fxhekm_compensation.h"
#include "fxhekm_effort.h"
#include "fxhekm_history.h"
#include "fxhekm_limiter.h"
#include "fxhekm_path.h"
#include "fxhekm_update.h"
#include "fxhekm_upkeep.h"
#include "fxhekm_whitening.h"

#include "fxhekm_loop.h"

#include "fxhekm_general.h"
#include "fxhekm_general_layout.h"
#include "fxhekm_decimation.h"
#include "fxhekm_tracking.h"

FXHEKM_COLD static bool filters_valid(const sample_t *filters, int32_t total, int32_t length)
{
    for (int32_t first = 0; first < total; first += length) {
        if (!filter_valid(filters + first, length)) {
            return false;
        }
    }
    return true;
}

/* 0 for the plain loop with no blocks, which every image has. */
static int32_t kind_of(const fxhekm_params *p)
{
    return (p->microphones ? FXHEKM_GENERAL : 0) | (p->decimation ? FXHEKM_DECIMATED : 0) | (p->block_update ? FXHEKM_IN_BLOCKS : 0);
}

FXHEKM_COLD bool NAME(valid)(const config_t *config)
{
    const fxhekm_params *p = &config->params;
    if (!fxhekm_params_valid(p, config->table) || !format_valid(config)) {
        return false;
    }
    if (kind_of(p) && (!config->loop || config->loop->kind != kind_of(p))) {
        return false;
    }
    if (p->tracking && !config->tracker) {
        return false;
    }
    const int32_t resampling = p->resampling_taps;
    return filters_valid(config->secondary, fxhekm_items(p, FXHEKM_SECONDARY), p->secondary_taps) &&
           filters_valid(config->primary, fxhekm_items(p, FXHEKM_PRIMARY), p->primary_taps) &&
           filters_valid(config->feedback, fxhekm_items(p, FXHEKM_FEEDBACK), p->feedback_taps) &&
           filters_valid(config->whitening, fxhekm_items(p, FXHEKM_WHITENING), p->whitening_taps) &&
           filters_valid(config->effort, p->effort_taps, 1) &&
           (!resampling || (filter_valid(config->resampling, resampling) &&
                            filters_valid(config->resampling + resampling, resampling, resampling / p->decimation)));
}

FXHEKM_COLD int32_t NAME(memory_words)(const fxhekm_params *p)
{
    if (!p->microphones) {
        return PLAIN_WORDS(p->taps, p->secondary_taps, p->primary_taps, p->feedback_taps, p->whitening_taps);
    }
    return GENERAL_WORDS(p->structure, p->references, p->loudspeakers, p->microphones, p->taps, p->secondary_taps,
                         p->primary_taps, p->feedback_taps, p->whitening_taps, p->resampling_taps, p->tracking);
}

void NAME(link_stages)(config_t *config)
{
    const fxhekm_params *p = &config->params;
    const NAME(loop) *general = p->block_update ? &NAME(general_block_loop) : &NAME(general_loop);
    config->loop = p->decimation ? &NAME(decimated_loop) : p->microphones ? general : &NAME(block_loop);
    config->tracker = &NAME(path_tracker);
}

/* A controller of more channels hears silence on the others, and no memory is touched that should not be. */
static sample_t first_output(state_t *s, sample_t x)
{
    general_t *g = s->general;
    sample_t xs[FXHEKM_MAX_CHANNELS], ys[FXHEKM_MAX_CHANNELS];
    clear(xs, (uint32_t)g->config->params.references * sizeof x);
    xs[0] = x;
    g->loop->output(g, xs, ys);
    return ys[0];
}

static void adapt_to_first(state_t *s, sample_t e)
{
    general_t *g = s->general;
    sample_t es[FXHEKM_MAX_CHANNELS];
    clear(es + 1, (uint32_t)(g->config->params.microphones - 1) * sizeof e);
    es[0] = e;
    g->loop->adapt(g, es);
}

FXHEKM_COLD void NAME(init)(state_t *s, const config_t *config, word_t *memory)
{
    clear(s, sizeof *s);
    clear(memory, 4u * (uint32_t)NAME(memory_words)(&config->params));
    s->config = config;
    s->weights = memory;
    s->adapt = adapt_to_first;
    (kind_of(&config->params) ? config->loop->init : plain_init)(s, memory);
}

bool NAME(muted)(const state_t *s) { return (s->general ? &s->general->supervisor : &s->supervisor)->mute != 0; }

const fxhekm_tracking_status *NAME(tracking)(const state_t *s)
{
    static const fxhekm_tracking_status none;
    return s->general && s->general->tracking ? s->general->tracking : &none;
}

const config_t *NAME(config_in_use)(const state_t *s) { return s->general ? s->general->config : s->config; }

void NAME(output_frame)(state_t *s, const sample_t *x, sample_t *y)
{
    if (s->general) {
        s->general->loop->output(s->general, x, y);
    } else {
        *y = plain_output(s, *x);
    }
}

void NAME(adapt_frame)(state_t *s, const sample_t *e)
{
    if (s->general) {
        s->general->loop->adapt(s->general, e);
    } else {
        s->adapt(s, *e);
    }
}

sample_t NAME(output)(state_t *s, sample_t x) { return plain_output(s, x); }

void NAME(adapt)(state_t *s, sample_t e) { s->adapt(s, e); }
