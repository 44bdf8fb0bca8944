/* From the tracker's models to the filters that the loop uses, one tap at a time. */

#define SPARE_BITS 5       /* so that the cubic's coefficients fit */
#define USUAL_SIZE 60000   /* of a filter in use: what is left is for stretching it */
#define LEAST_EXPONENT -3
#define MOST_EXPONENT 4

static inline word_t model_tap(const model_t *model, int32_t k)
{
    return k >= 0 && k < model->count ? rescale(model->mean[k], SPARE_BITS) : 0;
}

/* Tap `k` of the path when sound is faster by `stretch`, in Q20: a Catmull-Rom cubic through the four nearest. */
static word_t stretched(const model_t *model, int32_t k, int32_t stretch)
{
    if (!stretch) {
        return model_tap(model, k);
    }
    const int32_t place = k * 32768 + ((k * stretch) >> 5), at = place >> 15, t = place & 32767;
    const word_t a = model_tap(model, at - 1), b = model_tap(model, at), c = model_tap(model, at + 1), d = model_tap(model, at + 2);
    const word_t curve = part_of(2 * a - 5 * b + 4 * c - d + part_of(3 * (b - c) + d - a, t), t);
    const word_t value = b + part_of(c - a + curve, t >> 1);
    return value + part_of(value, stretch >> 5);
}

/* The least exponent with which every filter of a kind would have fitted in the last pass. */
static void choose_exponent(fxhekm_kind *kind, int32_t *shift, int32_t least_shift, int32_t most_shift)
{
    if (kind->widest) {
        const int32_t wanted = (fxhekm_log2((uint32_t)kind->widest) - fxhekm_log2(USUAL_SIZE) + FXHEKM_LOG_ONE - 1) >> 16;
        const int32_t fitting = fxhekm_clamp(wanted, kind->shift - most_shift, kind->shift - least_shift);
        kind->exponent = fxhekm_clamp(fitting, LEAST_EXPONENT, MOST_EXPONENT);
        *shift = kind->shift - kind->exponent;
    }
    kind->widest = 0;
}

/* x' keeps its shift, and so its size. The step makes up for the exponent that it lacks. */
static void choose_exponents(tracking_t *t)
{
    fxhekm_params *p = &t->config.params;
    const int32_t offset = p->compensate ? p->filtered_shift - p->output_shift : 0;
    choose_exponent(t->kinds + SECONDARY, &p->antinoise_shift, fxhekm_max(offset, 0), fxhekm_min(offset, 0) + 30);
    choose_exponent(t->kinds + PRIMARY, &p->primary_shift, 0, 30);
    choose_exponent(t->kinds + FEEDBACK, &p->feedback_shift, 0, 30);
    p->log_step = t->log_step + (1 - 2 * p->normalise) * t->kinds[SECONDARY].exponent * FXHEKM_LOG_ONE;
}

static inline bool is_dead(const tracking_t *t, const model_t *model)
{
    return model->loudspeaker >= 0 && (t->status.dead_loudspeakers >> model->loudspeaker & 1 || is_unheard(t, model->row));
}

static void start_pass(tracking_t *t)
{
    t->install.model = t->models;
    t->install.tap = t->install.size = 0;
    t->install.seeding = false;
    t->install.owed = t->fit.cycles - t->install.paid;
    t->install.paid = t->fit.cycles;
    t->install.averaged += t->install.averaged && t->install.owed;
    t->install.share = t->install.averaged > 2 ? 65536 / t->install.averaged : 0;
}

/* Starts the models again from the filters in use, stretch and all. Each bit is a loudspeaker's. */
static void start_seeding(tracking_t *t, int32_t kept, int32_t flipped)
{
    t->status.stretch = t->install.paid = t->fit.cycles = t->install.averaged = 0;
    start_pass(t);
    t->install.seeding = true;
    t->install.kept = kept, t->install.flipped = flipped;
    t->install.passes = 1;
}

static void follow_fit(const tracking_t *t, const model_t *model, int32_t k)
{
    word_t *tap = model->taps + k, *mean = model->mean + k;
    if (t->install.seeding) {
        const int32_t bit = model->loudspeaker < 0 ? 0 : 1 << model->loudspeaker;
        const word_t old = times_two_to(as_model(model->live[k]), t->kinds[model->kind].exponent);
        *mean = *tap = bit & ~t->install.kept ? 0 : bit & t->install.flipped ? -old : old;
    } else if (t->install.owed) {
        *tap = leak(*tap, 0, t->install.owed);
        *mean = t->install.share ? towards(*mean, *tap, t->install.share) : *tap;
    }
}

/* Returns whether a pass has ended. */
static bool install_tap(tracking_t *t)
{
    model_t *model = t->install.model;
    fxhekm_kind *kind = t->kinds + model->kind;
    const int32_t k = t->install.tap;
    follow_fit(t, model, k);
    const word_t value = is_dead(t, model) ? 0 : stretched(model, k, t->status.stretch);
    const int32_t others = model->size - size_of(model->live[k]), size = size_of(rescale(value, MODEL_BITS - SPARE_BITS));
    const sample_t tap = as_tap(rescale(value, MODEL_BITS - SPARE_BITS + kind->exponent), others);
    model->live[k] = tap;
    if (model->path) {
        copy_tap(model->path, k);
    }
    model->size = others + size_of(tap);
    t->install.size = fxhekm_min(t->install.size + size, 1 << 30);
    kind->widest = fxhekm_max(kind->widest, fxhekm_max(t->install.size, 2 * size));
    if (++t->install.tap < model->count) {
        return false;
    }
    t->install.tap = t->install.size = 0;
    if (++t->install.model < t->end) {
        return false;
    }
    start_pass(t);
    t->install.passes -= t->install.passes != 0;
    return true;
}
