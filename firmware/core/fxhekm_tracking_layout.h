/* Laying the tracker out in the working memory, which is clear. FXHEKM_TRACKING_WORDS_ counts the same. */

/* Gives the models of one kind their taps, and points `*configured` at the copy that the loop will use. */
static word_t *place_kind(tracking_t *t, int32_t kind, const sample_t **configured, int32_t shift, word_t *memory)
{
    int32_t total = 0;
    for (model_t *model = t->models; model < t->end; model++) {
        if (model->kind == kind) {
            model->taps = memory + total;
            total += model->count;
        }
    }
    const int32_t means = kind == PRIMARY ? 0 : total;
    sample_t *live = (sample_t *)(memory + total + means);
    for (model_t *model = t->models; model < t->end; model++) {
        if (model->kind == kind) {
            const sample_t *taps = *configured + (model->taps - memory);
            model->mean = model->taps + means;
            model->live = live + (model->taps - memory);
            for (int32_t k = 0; k < model->count; k++) {
                model->mean[k] = model->taps[k] = as_model(model->live[k] = taps[k]);
                model->size += size_of(taps[k]);
            }
        }
    }
    t->kinds[kind].shift = shift;
    *configured = live;
    return memory + total + means + (total + PER_WORD - 1) / PER_WORD;
}

static void add_models(general_t *g, tracking_t *t, int32_t row, int32_t kind, int32_t taps)
{
    const fxhekm_params *p = &t->config.params;
    const bool primary = kind == PRIMARY;
    for (int32_t k = 0; taps && k < (primary ? p->references : p->loudspeakers); k++) {
        model_t *model = t->end++;
        model->raw = primary ? &g->inputs[k].xs : &g->loudspeakers[k].ys;
        model->white = t->white + (primary ? k : p->references + k);
        model->path = kind == SECONDARY ? &g->links[row * p->loudspeakers + k].path : 0;
        model->count = taps, model->kind = kind, model->row = row;
        model->loudspeaker = primary ? -1 : k;
    }
}

static word_t *place_source(source_t *source, history_t *white, int32_t channels, int32_t taps, word_t *memory)
{
    source->taps = taps;
    source->channels = taps ? channels : 0;
    source->log_count = log_bits(channels * taps);
    for (int32_t k = 0; k < channels; k++) {
        memory = place_history(white + k, memory, FXHEKM_LAGGED_(taps), 0);
    }
    return memory;
}

static word_t *place_tracker(general_t *g, word_t *memory)
{
    tracking_t *t = TAKE(t, 1);
    for (uint32_t k = 0; k < sizeof t->config; k++) { /* volatile, or this would call memcpy */
        ((volatile unsigned char *)&t->config)[k] = ((const unsigned char *)g->config)[k];
    }
    g->config = &t->config;
    g->tracking = &t->status;
    const fxhekm_params *p = &t->config.params;
    const int32_t rows = p->microphones + p->references, driven = fxhekm_max(p->secondary_taps, p->feedback_taps);
    TAKE(t->watches, p->microphones);
    TAKE(t->targets, rows);
    TAKE(t->models, p->microphones * (p->loudspeakers + p->references) + p->references * p->loudspeakers);
    TAKE(t->white, p->references + p->loudspeakers);
    t->end = t->install.model = t->models;
    for (int32_t row = 0; row < rows; row++) {
        memory = place_history(&t->targets[row].raw, memory, FXHEKM_PREDICTOR_TAPS + 1, 0);
        if (row < p->microphones) {
            add_models(g, t, row, SECONDARY, p->secondary_taps);
            add_models(g, t, row, PRIMARY, p->primary_taps);
            start_watch(t->watches + row);
        } else {
            add_models(g, t, row, FEEDBACK, p->feedback_taps);
        }
    }
    memory = place_kind(t, SECONDARY, &t->config.secondary, p->antinoise_shift, memory);
    memory = place_kind(t, PRIMARY, &t->config.primary, p->primary_shift, memory);
    memory = place_kind(t, FEEDBACK, &t->config.feedback, p->feedback_shift, memory);
    memory = place_source(t->fit.sources, t->white, p->references, p->primary_taps, memory);
    memory = place_source(t->fit.sources + 1, t->white + p->references, p->loudspeakers, driven, memory);
    memory = place_history(&t->prefilter.probe, memory, FXHEKM_PREDICTOR_TAPS + 1, 0);
    t->log_step = p->log_step;
    const int32_t taps = p->references * p->primary_taps + p->loudspeakers * driven;
    t->fit.log_taps = log_bits(taps);
    t->fit.round = fxhekm_max(taps, SHORTEST_ROUND);
    t->fit.log_round = log_bits(t->fit.round);
    t->probe.delay = fxhekm_min(2 * BUMP_TICKS * p->tick_samples, FXHEKM_TRACKING_LAG);
    t->probe.stride = 65536 / t->probe.delay + 1;
    t->slope.taps = fxhekm_max(t->fit.round / (FXHEKM_TRACKING_LAG / 2) + 1, LEAST_SLOPE_TAPS);
    g->schedule.pieces[FXHEKM_TRACK] = 1;
    for (int32_t stage = 0; stage < FXHEKM_STAGES; stage++) {
        t->pieces[stage] = g->schedule.pieces[stage];
    }
    g->schedule.costs[FXHEKM_TRACK] = WATCHING_CYCLES;
    return memory;
}
