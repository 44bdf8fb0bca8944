/* The float32 loops whose cost grows with a length, in portable C. They mirror fxhekm_q_kernels.h. */
#ifndef FXHEKM_F32_KERNELS_H
#define FXHEKM_F32_KERNELS_H

#include <stdint.h>

#include "fxhekm_cpu.h"

static inline float portable_dot(const float *filter, const float *samples, int32_t count)
{
    float sum = 0;
    for (int32_t k = 0; k < count; k++) {
        sum += filter[k] * samples[k];
    }
    return sum;
}

static inline float portable_update(float *weights, const float *direction, const float *samples, float gain, int32_t count,
                                    uint32_t *saturations)
{
    (void)saturations;
    float sum = 0;
    for (int32_t k = 0; k < count; k++) {
        weights[k] += gain * direction[k];
        sum += weights[k] * samples[k];
    }
    return sum;
}

static inline void portable_move(float *weights, const float *direction, float gain, int32_t count, uint32_t *saturations)
{
    (void)saturations;
    for (int32_t k = 0; k < count; k++) {
        weights[k] += gain * direction[k];
    }
}

static inline void portable_four_updates(float *weights, const float *direction, const float *gains, int32_t count,
                                         uint32_t *saturations)
{
    const float a = gains[0], b = gains[1], c = gains[2], d = gains[3];
    (void)saturations;
    for (; count > 0; count--, weights++, direction++) {
        *weights = *weights + a * direction[0] + b * direction[1] + c * direction[2] + d * direction[3];
    }
}

static inline void portable_four_weighs(float *sums, const float *weights, const float *samples, int32_t count)
{
    float a = sums[0], b = sums[1], c = sums[2], d = sums[3];
    for (; count > 0; count--, weights++, samples++) {
        a += *weights * samples[0], b += *weights * samples[1], c += *weights * samples[2], d += *weights * samples[3];
    }
    sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
}

static inline void portable_spread(float *sums, float *head, const float *filter, float sample, int32_t shift, int32_t count,
                                   uint32_t *saturations)
{
    (void)sums, (void)shift, (void)saturations;
    for (int32_t k = count - 1; k > 0; k--) {
        head[k] = head[k - 1] + filter[k] * sample;
    }
    head[0] = filter[0] * sample;
}

#if defined(FXHEKM_SIMD)
#include "fxhekm_f32_simd.h"
#elif defined(FXHEKM_FPU)
#include "fxhekm_f32_m4.h"
#else
#define dot portable_dot
#define update portable_update
#define move portable_move
#define spread portable_spread
#define four_updates portable_four_updates
#define four_weighs portable_four_weighs
#endif
#define weigh dot
#define weigh_few portable_dot

#endif
