/* The core in a closed loop with the plant, which is in float64 and mirrors rig.py.
 *
 * loop_q.c and loop_f32.c each include the core's source and then this, so that a sample costs no calls. */
#include <math.h>
#include <stddef.h>

typedef struct {
    const double *secondary, *feedback; /* oldest tap first, without the secondary path's leading zeros */
    int32_t secondary_taps, secondary_delay, feedback_taps, clips;
    double x_range, e_range, y_range, x_offset, e_offset, speaker_limit;
    double adc_steps, dac_steps; /* to full scale; 0 for no rounding */
} plant;

typedef double doubles __attribute__((vector_size(32), aligned(8), may_alias));

static inline double four_products(const double *a, const double *b)
{
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]);
}

/* The order of the additions is fixed, so that every processor gives the same sum. */
static inline double convolve(const double *reversed, int32_t count, const double *newest)
{
    const double *oldest = newest - count + 1;
    double sum = 0;
    if (count >= 16) {
        doubles a = {0}, b = {0}, c = {0}, d = {0};
        for (int32_t k = 0; k + 16 <= count; k += 16) {
            const doubles *taps = (const doubles *)(reversed + k), *samples = (const doubles *)(oldest + k);
            a += taps[0] * samples[0];
            b += taps[1] * samples[1];
            c += taps[2] * samples[2];
            d += taps[3] * samples[3];
        }
        a = (a + b) + (c + d);
        sum = (a[0] + a[1]) + (a[2] + a[3]);
    }
    /* Tests of the count's bits cost a short path less than loops would. */
    const double *taps = reversed + (count & ~15), *samples = oldest + (count & ~15);
    if (count & 8) {
        sum = sum + four_products(taps, samples) + four_products(taps + 4, samples + 4);
        taps += 8, samples += 8;
    }
    if (count & 4) {
        sum += four_products(taps, samples);
        taps += 4, samples += 4;
    }
    if (count & 2) {
        sum = sum + taps[0] * samples[0] + taps[1] * samples[1];
    }
    return count & 1 ? sum + reversed[count - 1] * newest[0] : sum;
}

/* A NaN becomes `low`. */
static inline double between(double value, double low, double high)
{
    value = value > low ? value : low;
    return value < high ? value : high;
}

static inline sample_t store(double value);

static inline double convert(bool clips, double value, double steps)
{
    if (!clips) {
        return value;
    }
    return steps > 0 ? between(floor(value * steps + 0.5), -steps, steps - 1) / steps : between(value, -1, 1);
}

typedef struct {
    const double *x, *d;
    double *drive; /* may be indexed as far before 0 as the longer path reaches */
    double *y, *e;
    sample_t *core_x, *core_y, *core_e;
    uint8_t *muted;
} signals;

/* With `ideal` a constant, a plant with nothing but a secondary path pays for nothing else. */
FXHEKM_INLINE void run(state_t *state, const plant rig, const signals at, int64_t from, int64_t to, const bool ideal)
{
    const double per_x = 1 / rig.x_range, per_e = 1 / rig.e_range;
    const bool clips = !ideal && rig.clips;
    for (int64_t n = from; n < to; n++) {
        double heard = ideal ? at.x[n] : at.x[n] + rig.x_offset + convolve(rig.feedback, rig.feedback_taps, at.drive + n - 1);
        sample_t x = store(convert(clips, heard * per_x, rig.adc_steps));
        at.muted[n] = NAME(muted)(state);
        sample_t y = NAME(output)(state, x);
        double played = convert(clips, y / FULL_SCALE, rig.dac_steps) * rig.y_range;
        at.drive[n] = !ideal && rig.speaker_limit > 0 ? rig.speaker_limit * tanh(played / rig.speaker_limit) : played;
        double left = at.d[n] - convolve(rig.secondary, rig.secondary_taps, at.drive + n - rig.secondary_delay);
        sample_t e = store(convert(clips, (ideal ? left : left + rig.e_offset) * per_e, rig.adc_steps));
        at.y[n] = played, at.e[n] = left;
        at.core_x[n] = x, at.core_y[n] = y, at.core_e[n] = e;
        NAME(adapt)(state, e);
    }
}

/* Runs samples `from` to `to` - 1. */
__attribute__((flatten)) void NAME(loop)(state_t *state, const plant *rig, const signals *at, int64_t from, int64_t to)
{
    if (rig->clips || rig->feedback_taps || rig->speaker_limit > 0) {
        run(state, *rig, *at, from, to, false);
    } else {
        run(state, *rig, *at, from, to, true);
    }
}

void NAME(replay)(state_t *state, const sample_t *x, const sample_t *e, sample_t *y, int64_t count)
{
    for (int64_t n = 0; n < count; n++) {
        y[n] = NAME(output)(state, x[n]);
        NAME(adapt)(state, e[n]);
    }
}

size_t NAME(state_bytes)(void) { return sizeof(state_t); }

size_t NAME(words)(const fxhekm_params *p)
{
    return (size_t)WORDS(p->taps, p->secondary_taps, p->primary_taps, p->feedback_taps, p->whitening_taps);
}
