/* Filtered-x NLMS for one reference, two loudspeakers and two microphones, from CMSIS-DSP, with the same advantages as
 * fxnlms.c. One call can do all six filters, and the update can take both microphones as one matrix product. */
#include "formats.h"

#define K 2
#define M 2
#define FILTERS (K + K * M) /* the weights of each loudspeaker, then its paths to each microphone */

static struct {
    uint32_t taps, oldest;
    level step, energy;
    sample *filters, *xs, *filtered, *change;
    TYPED(arm_matrix_instance) matrix;
} s;

void entry_init(uint32_t taps, const sample *secondary, level step)
{
    static __ALIGNED(4) sample filters[FILTERS * MAX_TAPS], xs[2 * MAX_TAPS], filtered[K * M * 2 * MAX_TAPS], change[MAX_TAPS];
    s.taps = taps, s.step = step, s.filters = filters, s.xs = xs, s.filtered = filtered, s.change = change;
    for (uint32_t k = 0; k < K * M * taps; k++) {
        ((volatile sample *)filters)[K * taps + k] = secondary[k];
    }
    s.matrix = (TYPED(arm_matrix_instance)){FILTERS, (uint16_t)taps, filters};
}

/* Where a loudspeaker's filtered references are: for a matrix product, the microphones' samples alternate. */
__STATIC_FORCEINLINE sample *slot(bool product, uint32_t k, uint32_t m, uint32_t at, uint32_t taps)
{
    return s.filtered + k * M * 2 * taps + (product ? M * at + m : m * 2 * taps + at);
}

/* `frame` holds the reference and the last sample's errors, and receives the outputs. */
__STATIC_FORCEINLINE void step(bool matrix, bool product, sample *frame)
{
    const uint32_t taps = s.taps, at = s.oldest;
    sample gains[M], out[FILTERS];
    for (uint32_t m = 0; m < M; m++) {
        gains[m] = product ? WHOLE_GAIN(frame[1 + m]) : SCALE_GAIN(frame[1 + m]);
    }
    for (uint32_t k = 0; k < K; k++) {
        for (uint32_t m = 0; m < (product ? 1 : M); m++) {
            if (product) {
                TYPED(arm_mat_vec_mult)(&(TYPED(arm_matrix_instance)){(uint16_t)taps, M, slot(true, k, 0, at, taps)}, gains, s.change);
            } else {
                SCALE(slot(false, k, m, at, taps), gains[m], s.change, taps);
            }
            TYPED(arm_add)(s.filters + k * taps, s.change, s.filters + k * taps, taps);
        }
    }
    s.oldest = at + 1 == taps ? 0 : at + 1;
    s.xs[at] = s.xs[at + taps] = frame[0];
    if (matrix) {
        TYPED(arm_mat_vec_mult)(&s.matrix, s.xs + s.oldest, out);
    }
    for (uint32_t row = 0; row < FILTERS && !matrix; row++) {
        dot_sum sum;
        TYPED(arm_dot_prod)(s.filters + row * taps, s.xs + s.oldest, taps, &sum);
        out[row] = FROM_DOT(sum);
    }
    for (uint32_t k = 0; k < K; k++) {
        frame[k] = out[k];
        for (uint32_t m = 0; m < M; m++) {
            const sample newest = out[K + k * M + m];
            s.energy += SQUARE(newest) - SQUARE(*slot(product, k, m, at, taps));
            *slot(product, k, m, at, taps) = *slot(product, k, m, at + taps, taps) = newest;
        }
    }
}

void entry_dot_prod(sample *frame) { step(false, false, frame); }
void entry_mat_vec_mult(sample *frame) { step(true, false, frame); }
void entry_dot_prod_by_rows(sample *frame) { step(false, true, frame); }
void entry_mat_vec_mult_by_rows(sample *frame) { step(true, true, frame); }
