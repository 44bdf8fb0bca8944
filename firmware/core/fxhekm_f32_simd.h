/* The float32 kernels for a desktop processor. Whatever does not fill a vector is left to the portable ones. */
#include "fxhekm_simd.h"

#define LANES (FXHEKM_AVX2 ? 8 : 4)
#define SUMS 4 /* independent sums, to hide the latency of an addition */
typedef VECTOR(float, LANES) floats;
typedef VECTOR(float, 4) four_floats;

#if FXHEKM_AVX2
FXHEKM_INLINE floats multiply_add(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }
FXHEKM_INLINE four_floats folded(floats v) { return _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1); }
#else
FXHEKM_INLINE floats multiply_add(floats a, floats b, floats c) { return a * b + c; }
FXHEKM_INLINE four_floats folded(floats v) { return v; }
#endif

FXHEKM_INLINE float total_floats(floats lanes)
{
    four_floats v = folded(lanes);
    v += (four_floats){v[2], v[3], v[2], v[3]};
    return v[0] + v[1];
}

/* Of fewer than eight taps. The newest sample comes last, because the others are ready long before it. */
FXHEKM_INLINE float short_dot(const float *filter, const float *samples, int32_t count)
{
    float odd = -0.0f, even = -0.0f; /* the one value whose addition a compiler may leave out */
    if (count & 1) {
        even += filter[count - 1] * samples[count - 1];
    }
    if (count & 2) {
        odd += filter[(count & 4) + 1] * samples[(count & 4) + 1];
        even += filter[count & 4] * samples[count & 4];
    }
    if (count & 4) {
        return ((odd + filter[3] * samples[3]) + (even + (filter[2] * samples[2] + filter[1] * samples[1]))) + filter[0] * samples[0];
    }
    return odd + even;
}

static inline float dot(const float *filter, const float *samples, int32_t count)
{
    if (count < 8) {
        return short_dot(filter, samples, count);
    }
    floats sums[SUMS] = {{0}};
    for (; count >= SUMS * LANES; count -= SUMS * LANES) {
#pragma GCC unroll 4
        for (int32_t k = 0; k < SUMS; k++, filter += LANES, samples += LANES) {
            sums[k] = multiply_add(AT(const floats, filter), AT(const floats, samples), sums[k]);
        }
    }
    floats sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (; count >= LANES; count -= LANES, filter += LANES, samples += LANES) {
        sum = multiply_add(AT(const floats, filter), AT(const floats, samples), sum);
    }
    return total_floats(sum) + short_dot(filter, samples, count);
}

FXHEKM_INLINE floats update_lanes(float *weights, const float *direction, const float *samples, float gain, floats sum)
{
    floats moved = multiply_add(gain - (floats){0}, AT(const floats, direction), AT(floats, weights));
    AT(floats, weights) = moved;
    return multiply_add(moved, AT(const floats, samples), sum);
}

static inline float update(float *weights, const float *direction, const float *samples, float gain, int32_t count,
                           uint32_t *saturations)
{
    floats sum = {0};
    const intptr_t blocks = count & -(SUMS * LANES), done = count & -LANES;
    if (blocks) {
        floats sums[SUMS] = {{0}};
        for (intptr_t n = 0; n < blocks; n += SUMS * LANES) {
#pragma GCC unroll 4
            for (intptr_t k = 0; k < SUMS; k++) {
                const intptr_t at = n + k * LANES;
                sums[k] = update_lanes(weights + at, direction + at, samples + at, gain, sums[k]);
            }
        }
        sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    for (intptr_t at = blocks; at < done; at += LANES) {
        sum = update_lanes(weights + at, direction + at, samples + at, gain, sum);
    }
    const float total = total_floats(sum);
    if (FXHEKM_RARELY(count & (LANES - 1))) {
        return total + portable_update(weights + done, direction + done, samples + done, gain, count & (LANES - 1), saturations);
    }
    return total;
}

static inline void move(float *weights, const float *direction, float gain, int32_t count, uint32_t *saturations)
{
    for (; count >= LANES; count -= LANES, weights += LANES, direction += LANES) {
        AT(floats, weights) = multiply_add(gain - (floats){0}, AT(const floats, direction), AT(floats, weights));
    }
    portable_move(weights, direction, gain, count, saturations);
}

static inline void four_updates(float *weights, const float *direction, const float *gains, int32_t count, uint32_t *saturations)
{
    const float kept[4] = {gains[0], gains[1], gains[2], gains[3]};
    for (; count >= LANES; count -= LANES, weights += LANES, direction += LANES) {
        floats moved = AT(floats, weights);
#pragma GCC unroll 4
        for (int32_t i = 0; i < 4; i++) {
            moved = multiply_add(kept[i] - (floats){0}, AT(const floats, direction + i), moved);
        }
        AT(floats, weights) = moved;
    }
    portable_four_updates(weights, direction, gains, count, saturations);
}

static inline void four_weighs(float *sums, const float *weights, const float *samples, int32_t count)
{
    for (int32_t i = 0; i < 4; i++) {
        sums[i] += dot(weights, samples + i, count);
    }
}

static inline void spread(float *sums, float *head, const float *filter, float sample, int32_t shift, int32_t count,
                          uint32_t *saturations)
{
    while (count > LANES) {
        count -= LANES;
        AT(floats, head + count) = multiply_add(AT(const floats, filter + count), sample - (floats){0}, AT(floats, head + count - 1));
    }
    portable_spread(sums, head, filter, sample, shift, count, saturations);
}
