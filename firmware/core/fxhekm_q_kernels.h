/* The fixed-point loops whose cost grows with a length, in portable C. Right shifts of negative numbers are taken to
 * be arithmetic, as on every supported compiler. */
#ifndef FXHEKM_Q_KERNELS_H
#define FXHEKM_Q_KERNELS_H

#include <stdbool.h>
#include <stdint.h>

#include "fxhekm_cpu.h"

/* Rounds down. */
static inline int32_t multiply(int32_t wide, int16_t sample)
{
#if defined(FXHEKM_THUMB1) /* no long multiply */
    return (wide >> 16) * sample + (((wide & 0xFFFF) * sample) >> 16);
#elif defined(FXHEKM_DSP)
    int32_t product;
    __asm__("smulwb %0, %1, %2" : "=r"(product) : "r"(wide), "r"(sample));
    return product;
#else
    return (int32_t)(((int64_t)wide * sample) >> 16);
#endif
}

/* Divides by 2^shift, to the nearest. */
static inline int32_t rescale(int32_t value, int32_t shift)
{
#if defined(FXHEKM_DSP) /* the carry is the last bit shifted out, or stays clear if there was none */
    __asm__("cmn %0, #0\n asrs %0, %1\n adc %0, %0, #0" : "+r"(value) : "r"(shift) : "cc");
    return value;
#else
    return (value >> shift) + (int32_t)((((uint32_t)value << 1) >> shift) & 1);
#endif
}

/* Holds `value` from -`high` - 1 to `high`, which is a constant one below a power of two. */
FXHEKM_INLINE int32_t saturated(int32_t value, int32_t high)
{
#if defined(FXHEKM_DSP) /* keeps the compiler from testing the range, which takes twice as long as SSAT and a compare */
    int32_t held = value > high ? high : value < -high - 1 ? -high - 1 : value;
    __asm__("" : "+r"(held));
    FXHEKM_ASSUME(high != INT16_MAX || held == (int16_t)held);
    return held;
#else
    return FXHEKM_USUALLY((uint32_t)value + (uint32_t)high + 1 <= 2 * (uint32_t)high + 1) ? value : (value >> 31) ^ high;
#endif
}

FXHEKM_INLINE int32_t saturate(int32_t value, int32_t high, uint32_t *saturations)
{
    const int32_t held = saturated(value, high);
    if (FXHEKM_RARELY(held != value)) {
        ++*saturations;
    }
    return held;
}

/* Holds `sum` within 32 bits. */
FXHEKM_INLINE int32_t shorten_sum(int64_t sum)
{
    if (FXHEKM_RARELY(sum != (int32_t)sum)) {
        return sum < 0 ? INT32_MIN : INT32_MAX;
    }
    return (int32_t)sum;
}

/* Exact: the absolute values of a filter sum to less than 2^16, so no partial sum reaches 2^31. */
static inline int32_t portable_dot(const int16_t *filter, const int16_t *samples, int32_t count)
{
    int32_t sum = 0;
    for (int32_t k = 0; k < count; k++) {
        sum += filter[k] * samples[k];
    }
    return sum;
}

/* weights . samples >> 16. */
static inline int64_t portable_weigh(const int32_t *weights, const int16_t *samples, int32_t count)
{
    int64_t sum = 0;
    for (int32_t k = 0; k < count; k++) {
        sum += multiply(weights[k], samples[k]);
    }
    return sum;
}

/* The same, but rounded only once, which for a few taps is quicker. */
FXHEKM_INLINE int64_t weigh_few(const int32_t *weights, const int16_t *samples, const int32_t count)
{
    int64_t sum = 0;
    for (int32_t k = 0; k < count; k++) {
        sum += (int64_t)weights[k] * samples[k];
    }
    return sum >> 16;
}

/* weights += gain * direction >> 16, saturating; returns the new weights . samples >> 16. */
static inline int64_t portable_update(int32_t *weights, const int16_t *direction, const int16_t *samples, int32_t gain,
                                      int32_t count, uint32_t *saturations)
{
    int64_t sum = 0;
    for (int32_t k = 0; k < count; k++) {
        int64_t moved = (int64_t)weights[k] + multiply(gain, direction[k]);
        weights[k] = shorten_sum(moved);
        if (FXHEKM_RARELY(weights[k] != moved)) {
            ++*saturations;
        }
        sum += multiply(weights[k], samples[k]);
    }
    return sum;
}

/* Finishes an update() that let the weights and the sum wrap. A weight wrapped if it moved against its step. */
FXHEKM_OUTLINE int64_t repair(int32_t *weights, const int16_t *direction, const int16_t *samples, int32_t gain,
                              int32_t count, uint32_t *saturations)
{
    int64_t sum = 0;
    for (int32_t k = 0; k < count; k++) {
        int32_t step = multiply(gain, direction[k]), old = (int32_t)((uint32_t)weights[k] - (uint32_t)step);
        if (FXHEKM_RARELY(((weights[k] ^ old) & (weights[k] ^ step)) < 0)) {
            weights[k] = step < 0 ? INT32_MIN : INT32_MAX;
            ++*saturations;
        }
        sum += multiply(weights[k], samples[k]);
    }
    return sum;
}

/* The same with no sum. */
FXHEKM_OUTLINE void portable_move(int32_t *weights, const int16_t *direction, int32_t gain, int32_t count, uint32_t *saturations)
{
    portable_update(weights, direction, direction, gain, count, saturations);
}

static inline int64_t four_steps(const int16_t *direction, const int32_t *gains)
{
    return (int64_t)multiply(gains[0], direction[0]) + multiply(gains[1], direction[1]) + multiply(gains[2], direction[2]) +
           multiply(gains[3], direction[3]);
}

/* weights[k] += gains[i] * direction[k + i] >> 16, for i from 0 to 3, saturating once. `count` is even. */
static inline void portable_four_updates(int32_t *weights, const int16_t *direction, const int32_t *gains, int32_t count,
                                         uint32_t *saturations)
{
    for (int32_t k = 0; k < count; k++) {
        const int64_t moved = weights[k] + four_steps(direction + k, gains);
        weights[k] = shorten_sum(moved);
        *saturations += weights[k] != moved;
    }
}

/* Finishes a four_updates() that let the weights wrap. */
FXHEKM_OUTLINE void repair_four(int32_t *weights, const int16_t *direction, const int32_t *gains, int32_t count, uint32_t *saturations)
{
    for (int32_t k = 0; k < count; k++) {
        weights[k] = (int32_t)((uint32_t)weights[k] - (uint32_t)four_steps(direction + k, gains));
    }
    portable_four_updates(weights, direction, gains, count, saturations);
}

/* sums[i] += weights . (samples + i) >> 16, for i from 0 to 3, saturating once. `count` is even. */
FXHEKM_OUTLINE void portable_four_weighs(int32_t *sums, const int32_t *weights, const int16_t *samples, int32_t count)
{
    for (int32_t i = 0; i < 4; i++) {
        sums[i] = shorten_sum(sums[i] + portable_weigh(weights, samples + i, count));
    }
}

/* The later taps of spread(), given the old sum of the tap before them. */
static inline void spread_onward(int32_t *sums, int16_t *head, const int16_t *filter, int16_t sample, int32_t shift,
                                 int32_t count, uint32_t *saturations, int32_t carried)
{
    for (int32_t k = 0; k < count; k++) {
        int32_t sum = carried + filter[k] * sample;
        carried = sums[k];
        sums[k] = sum;
        head[k] = (int16_t)saturate(rescale(sum, shift), INT16_MAX, saturations);
    }
}

/* One step of a transposed filter. `sums` are exact, and `head` receives them as samples. */
static inline void portable_spread(int32_t *sums, int16_t *head, const int16_t *filter, int16_t sample, int32_t shift,
                                   int32_t count, uint32_t *saturations)
{
    spread_onward(sums, head, filter, sample, shift, count, saturations, 0);
}

#if defined(FXHEKM_SIMD)
#include "fxhekm_q_simd.h"
#elif defined(FXHEKM_DSP)
#include "fxhekm_q_m4.h"
#elif defined(FXHEKM_THUMB1)
#include "fxhekm_q_m0.h"
#else
#define dot portable_dot
#define weigh portable_weigh
#define update portable_update
#define move portable_move
#define spread portable_spread
#define four_updates portable_four_updates
#define four_weighs portable_four_weighs
#endif

#endif
