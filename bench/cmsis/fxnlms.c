/* Filtered-x NLMS from CMSIS-DSP, in the format that FORMAT names, with each function that can do its two filters.
 * It gets every advantage: one call a sample, ring buffers, a sliding energy, and no guard or limiter. */
#include "formats.h"

enum { DOT, MATRIX, FIR, FIR_FAST };

/* Every window is oldest first, as arm_fir's coefficients are. */
static struct {
    uint32_t taps, oldest;
    level step, energy;
    sample *weights, *secondary, *xs, *filtered, *change;
    TYPED(arm_matrix_instance) matrix; /* the weights and the secondary path, as two rows */
    TYPED(arm_fir_instance) firs[2];
} s;

void entry_init(uint32_t taps, const sample *secondary, level step)
{
    static __ALIGNED(4) sample both[2 * MAX_TAPS], change[MAX_TAPS], rings[2][2 * MAX_TAPS], fir_states[2][MAX_TAPS + 2];
    s.taps = taps, s.step = step, s.weights = both, s.secondary = both + taps;
    s.change = change, s.xs = rings[0], s.filtered = rings[1];
    for (uint32_t k = 0; k < taps; k++) {
        ((volatile sample *)s.secondary)[k] = secondary[k];
    }
    s.matrix = (TYPED(arm_matrix_instance)){2, (uint16_t)taps, both};
    for (uint32_t k = 0; k < 2; k++) {
        s.firs[k] = (TYPED(arm_fir_instance)){(uint16_t)taps, fir_states[k], both + k * taps};
    }
}

/* `x` through the weights into out[0], and through the secondary path into out[1]. */
__STATIC_FORCEINLINE void filter(int way, sample x, const sample *window, uint32_t taps, sample out[2])
{
    dot_sum sums[2];
    switch (way) {
    case DOT:
        TYPED(arm_dot_prod)(s.weights, window, taps, &sums[0]);
        TYPED(arm_dot_prod)(s.secondary, window, taps, &sums[1]);
        out[0] = FROM_DOT(sums[0]), out[1] = FROM_DOT(sums[1]);
        break;
    case MATRIX:
        TYPED(arm_mat_vec_mult)(&s.matrix, window, out);
        break;
    case FIR:
        TYPED(arm_fir)(&s.firs[0], &x, &out[0], 1);
        TYPED(arm_fir)(&s.firs[1], &x, &out[1], 1);
        break;
    default:
        TYPED(arm_fir_fast)(&s.firs[0], &x, &out[0], 1);
        TYPED(arm_fir_fast)(&s.firs[1], &x, &out[1], 1);
    }
}

/* Learns from the last sample's error, and returns the output for `x`. */
__STATIC_FORCEINLINE sample step(int way, sample x, sample e)
{
    const uint32_t taps = s.taps, at = s.oldest;
    sample out[2];
    SCALE(s.filtered + at, SCALE_GAIN(e), s.change, taps);
    TYPED(arm_add)(s.weights, s.change, s.weights, taps);
    s.oldest = at + 1 == taps ? 0 : at + 1;
    if (way < FIR) {
        s.xs[at] = s.xs[at + taps] = x;
    }
    filter(way, x, s.xs + s.oldest, taps, out);
    s.energy += SQUARE(out[1]) - SQUARE(s.filtered[at]);
    s.filtered[at] = s.filtered[at + taps] = out[1];
    return out[0];
}

sample entry_dot_prod(sample x, sample e) { return step(DOT, x, e); }
sample entry_mat_vec_mult(sample x, sample e) { return step(MATRIX, x, e); }
sample entry_fir(sample x, sample e) { return step(FIR, x, e); }
sample entry_fir_fast(sample x, sample e) { return step(FIR_FAST, x, e); }
