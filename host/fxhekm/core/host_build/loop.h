/* The core in a closed loop with the plant, which is in float64 and mirrors plant/live_plant.py.
 *
 * loop_q.c and loop_f32.c each include the core's source and then this, so that a sample costs no calls. */
#include <math.h>
#include <stddef.h>

typedef struct {
    /* [microphone or reference][loudspeaker][tap], oldest tap first, without the secondary paths' leading zeros */
    const double *secondary, *feedback;
    int32_t references, loudspeakers, microphones;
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

/* `value` is in the units of a sample. */
static inline sample_t store(double value);

static inline double convert(double value, double steps)
{
    return steps > 0 ? between(floor(value * steps + 0.5), -steps, steps - 1) / steps : between(value, -1, 1);
}

static inline sample_t digitise(bool clips, double value, double per_range, double steps)
{
    return store(clips ? convert(value * per_range, steps) * FULL_SCALE : value * (per_range * FULL_SCALE));
}

/* Each signal is [sample][channel], but `drive` is [loudspeaker][sample]. */
typedef struct {
    const double *x, *d;
    double *drive; /* may be indexed as far before 0 as the longer path reaches */
    int64_t drive_stride;
    double *y, *e;
    sample_t *core_x, *core_y, *core_e;
    uint8_t *muted, *tracking;
} signals;

/* What one microphone hears of every loudspeaker. */
static inline double mix(const double *paths, int32_t taps, int32_t loudspeakers, const double *newest, int64_t stride)
{
    double sum = convolve(paths, taps, newest);
    for (int32_t k = 1; k < loudspeakers; k++) {
        sum += convolve(paths + k * taps, taps, newest + k * stride);
    }
    return sum;
}

/* With `plain` and `ideal` constants, the plain loop on nothing but a secondary path pays for nothing else. */
FXHEKM_INLINE void run(state_t *state, const plant rig, const signals at, int64_t from, int64_t to, const bool plain, const bool ideal)
{
    const double per_x = 1 / rig.x_range, per_e = 1 / rig.e_range;
    const bool clips = !ideal && rig.clips;
    const int32_t J = plain ? 1 : rig.references, K = plain ? 1 : rig.loudspeakers, M = plain ? 1 : rig.microphones;
    for (int64_t n = from; n < to; n++) {
        sample_t x[FXHEKM_MAX_CHANNELS], y[FXHEKM_MAX_CHANNELS], e[FXHEKM_MAX_CHANNELS];
        for (int32_t j = 0; j < J; j++) {
            const double *paths = rig.feedback + j * K * rig.feedback_taps, own = at.x[n * J + j];
            double heard = ideal ? own : own + rig.x_offset + mix(paths, rig.feedback_taps, K, at.drive + n - 1, at.drive_stride);
            at.core_x[n * J + j] = x[j] = digitise(clips, heard, per_x, rig.adc_steps);
        }
        at.muted[n] = plain ? state->supervisor.mute != 0 : NAME(muted)(state);
        if (!plain) {
            at.tracking[n] = (uint8_t)NAME(tracking)(state)->phase;
        }
        if (plain) {
            y[0] = plain_output(state, x[0]);
        } else {
            state->general->loop->output(state->general, x, y);
        }
        for (int32_t k = 0; k < K; k++) {
            double played = clips ? convert(y[k] / FULL_SCALE, rig.dac_steps) * rig.y_range : y[k] * (rig.y_range / FULL_SCALE);
            at.drive[k * at.drive_stride + n] = !ideal && rig.speaker_limit > 0 ? rig.speaker_limit * tanh(played / rig.speaker_limit) : played;
            at.y[n * K + k] = played, at.core_y[n * K + k] = y[k];
        }
        for (int32_t m = 0; m < M; m++) {
            const double *paths = rig.secondary + m * K * rig.secondary_taps;
            double left = at.d[n * M + m] - mix(paths, rig.secondary_taps, K, at.drive + n - rig.secondary_delay, at.drive_stride);
            at.core_e[n * M + m] = e[m] = digitise(clips, ideal ? left : left + rig.e_offset, per_e, rig.adc_steps);
            at.e[n * M + m] = left;
        }
        if (plain) {
            plain_adapt(state, e[0]);
        } else {
            state->general->loop->adapt(state->general, e);
        }
    }
}

/* Runs samples `from` to `to` - 1. */
__attribute__((flatten)) void NAME(close_loop)(state_t *state, const plant *rig, const signals *at, int64_t from, int64_t to)
{
    if (state->general) {
        run(state, *rig, *at, from, to, false, false);
    } else if (rig->clips || rig->feedback_taps || rig->speaker_limit > 0) {
        run(state, *rig, *at, from, to, true, false);
    } else {
        run(state, *rig, *at, from, to, true, true);
    }
}

void NAME(replay)(state_t *state, const sample_t *x, const sample_t *e, sample_t *y, int64_t count, const int32_t channels[3])
{
    for (int64_t n = 0; n < count; n++) {
        NAME(output_frame)(state, x + n * channels[0], y + n * channels[1]);
        NAME(adapt_frame)(state, e + n * channels[2]);
    }
}

size_t NAME(state_bytes)(void) { return sizeof(state_t); }
