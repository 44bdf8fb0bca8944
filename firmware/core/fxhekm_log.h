/* Base-2 logarithms in Q16. They turn the update's division, square root and power law into additions, and need
 * nothing wider than a 32-bit multiply. Each direction is within 1e-4 of the true value, relatively. */
#ifndef FXHEKM_LOG_H
#define FXHEKM_LOG_H

#include <stdint.h>

#define FXHEKM_LOG_ONE 65536 /* a factor of two */

/* Straight pieces. Each has its start in the lower half and its rise in the upper, so one load fetches both. */
typedef uint32_t fxhekm_curve[64];
enum { FXHEKM_LOG2, FXHEKM_EXP2 };
extern const fxhekm_curve fxhekm_curves[2];

static inline int32_t fxhekm_min(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t fxhekm_max(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int32_t fxhekm_abs(int32_t a) { return a < 0 ? -a : a; }
static inline int32_t fxhekm_clamp(int32_t a, int32_t low, int32_t high) { return fxhekm_min(fxhekm_max(a, low), high); }

/* `fraction` is Q16, below 1. */
static inline int32_t fxhekm_interpolate(int32_t curve, uint32_t fraction)
{
    const int32_t piece = (int32_t)fxhekm_curves[curve][fraction >> 10];
    return (piece & 0xFFFF) + (((piece >> 16) * (int16_t)(fraction & 1023u)) >> 10);
}

static inline int32_t fxhekm_leading_zeros(uint32_t value)
{
#if defined(__GNUC__)
    return value ? __builtin_clz(value) : 32;
#else
    int32_t count = 0;
    for (int32_t width = 16; width; width >>= 1) {
        if (!(value >> (32 - width))) {
            value <<= width;
            count += width;
        }
    }
    return count + !value;
#endif
}

/* Of `bits` times 2^(whole - 31), where the top one is set. */
static inline int32_t fxhekm_log2_of(uint32_t bits, int32_t whole)
{
    return whole * FXHEKM_LOG_ONE + fxhekm_interpolate(FXHEKM_LOG2, (bits >> 15) & 0xFFFFu);
}

/* Only the 17 leading bits of `value` matter, and 0 counts as a half. */
static inline int32_t fxhekm_log2(uint32_t value)
{
    int32_t zeros = fxhekm_leading_zeros(value);
    return fxhekm_log2_of(value << (zeros & 31), 31 - zeros);
}

/* With a straight line between powers of two, which is up to FXHEKM_COARSE_ERROR low. */
#define FXHEKM_COARSE_ERROR 5641
static inline int32_t fxhekm_coarse_log2(uint32_t value)
{
    int32_t zeros = fxhekm_leading_zeros(value);
    return (30 - zeros) * FXHEKM_LOG_ONE + (int32_t)(value << (zeros & 31) >> 15);
}

/* 2 to the fractional part of `log`, in Q15: from 32768 to 65535. */
static inline int32_t fxhekm_mantissa(int32_t log) { return fxhekm_interpolate(FXHEKM_EXP2, (uint32_t)log & 0xFFFFu); }
static inline int32_t fxhekm_coarse_mantissa(int32_t log) { return 32768 | (log & 0xFFFF) >> 1; }

#endif
