/* Fixed-point arithmetic on a span, which is one vector of samples or two of weights, for each width of vector.
 *
 * A word is 65536 high + low, with both halves signed. Then multiply() is high * sample + (low * sample >> 16), which
 * x86 does for a whole span at once. */
#include "fxhekm_simd.h"

#if !FXHEKM_AVX2
#define LANES 4
#elif defined(FXHEKM_AVX512)
#define LANES 16
#else
#define LANES 8
#endif
#define SPAN (2 * LANES)
typedef VECTOR(int16_t, LANES) shorts;
typedef VECTOR(int16_t, SPAN) span_shorts;
typedef VECTOR(int32_t, LANES) ints;
typedef VECTOR(uint32_t, LANES) uints;

typedef struct {
    uints first, second;
} span;

/* A sum of products that may have wrapped. A lane of `coarse` starts in the middle of the positive numbers, and gains
 * HALF_RANGE at most at a time, so it cannot wrap without first turning negative. */
#define HALF_RANGE 0x40000000u
typedef struct {
    uints coarse, fine;
    uints wrapped;     /* a lane is negative if one of `coarse` has been */
    span_shorts large; /* a lane is negative if a weight was beyond +-HALF_RANGE */
} span_sum;

FXHEKM_INLINE span_sum no_sum(void) { return (span_sum){(uints){0} + HALF_RANGE, {0}, {0}, {0}}; }

/* Every width has these:
 * - add_steps() adds multiply(gain, direction) to each weight. `gain` is below 2^31 - 2^15.
 * - add_products() adds each multiply(weight, sample) to the sum.
 * - add_pairs() adds the products of two vectors of samples.
 * - total() adds up the lanes. */

#if LANES == 16

/* Keeps gcc from loading a vector again for each use. */
FXHEKM_INLINE __m512i in_register(__m512i vector)
{
    __asm__("" : "+v"(vector));
    return vector;
}

/* Of the 64 halves in `a` and then `b`, lane n gets those at `low` + n * `stride` and `high` + n * `stride`. */
FXHEKM_INLINE span_shorts pick(__m512i a, __m512i b, uint32_t low, uint32_t high, uint32_t stride)
{
    const uints places = (uints){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} * (stride * 0x10001) + (high << 16 | low);
    return (span_shorts)_mm512_permutex2var_epi16(a, in_register((__m512i)places), b);
}

FXHEKM_INLINE uints add_pairs(uints sums, span_shorts a, span_shorts b) { return (uints)_mm512_dpwssd_epi32((__m512i)sums, (__m512i)a, (__m512i)b); }

FXHEKM_INLINE void add_steps(span *weights, int32_t gain, span_shorts direction)
{
    const __m512i u = (__m512i)direction, low = _mm512_mulhi_epi16(u, _mm512_set1_epi16((int16_t)gain));
    const span_shorts high_and_one = (span_shorts)_mm512_set1_epi32((((gain + 32768) >> 16) & 0xFFFF) | 0x10000);
    weights->first = add_pairs(weights->first, pick(u, low, 0, SPAN, 1), high_and_one);
    weights->second = add_pairs(weights->second, pick(u, low, LANES, SPAN + LANES, 1), high_and_one);
}

FXHEKM_INLINE void add_products(span_sum *sum, span weights, span_shorts samples)
{
    const span_shorts low = pick((__m512i)weights.first, (__m512i)weights.second, 0, 2, 4);
    const span_shorts upper = pick((__m512i)weights.first, (__m512i)weights.second, 1, 3, 4);
    sum->large |= (span_shorts)_mm512_add_epi16((__m512i)upper, _mm512_set1_epi16(0x4000));
    sum->coarse = add_pairs(sum->coarse, (span_shorts)_mm512_sub_epi16((__m512i)upper, (__m512i)(low >> 15)), samples);
    sum->fine = add_pairs(sum->fine, (span_shorts)_mm512_mulhi_epi16((__m512i)low, (__m512i)samples), (span_shorts){0} + 1);
    sum->wrapped |= sum->coarse;
}

FXHEKM_INLINE bool any_negative(ints lanes) { return _mm512_movepi32_mask((__m512i)lanes); }
FXHEKM_INLINE ints widen(shorts samples) { return (ints)_mm512_cvtepi16_epi32((__m256i)samples); }
FXHEKM_INLINE shorts shorten(ints lanes) { return (shorts)_mm512_cvtepi32_epi16((__m512i)lanes); }

FXHEKM_INLINE int64_t total(ints lanes)
{
    const __m512i odd = _mm512_srai_epi64((__m512i)lanes, 32), even = _mm512_srai_epi64(_mm512_slli_epi64((__m512i)lanes, 32), 32);
    return _mm512_reduce_add_epi64(_mm512_add_epi64(odd, even));
}

#elif LANES == 8

/* These shuffles work within each half of a vector, so the samples' quarters are reordered. */
FXHEKM_INLINE __m256i reordered(span_shorts samples) { return _mm256_permute4x64_epi64((__m256i)samples, 0xD8); }

FXHEKM_INLINE uints add_pairs(uints sums, span_shorts a, span_shorts b) { return sums + (uints)_mm256_madd_epi16((__m256i)a, (__m256i)b); }

FXHEKM_INLINE void add_steps(span *weights, int32_t gain, span_shorts direction)
{
    const __m256i u = reordered(direction), low = _mm256_mulhi_epi16(u, _mm256_set1_epi16((int16_t)gain));
    const span_shorts high_and_one = (span_shorts)_mm256_set1_epi32((((gain + 32768) >> 16) & 0xFFFF) | 0x10000);
    weights->first = add_pairs(weights->first, (span_shorts)_mm256_unpacklo_epi16(u, low), high_and_one);
    weights->second = add_pairs(weights->second, (span_shorts)_mm256_unpackhi_epi16(u, low), high_and_one);
}

FXHEKM_INLINE void add_products(span_sum *sum, span weights, span_shorts samples)
{
    const __m256i apart = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    const __m256i a = _mm256_shuffle_epi8((__m256i)weights.first, apart), b = _mm256_shuffle_epi8((__m256i)weights.second, apart);
    const __m256i low = _mm256_unpacklo_epi64(a, b), upper = _mm256_unpackhi_epi64(a, b), x = reordered(samples);
    sum->large |= (span_shorts)_mm256_add_epi16(upper, _mm256_set1_epi16(0x4000));
    sum->coarse = add_pairs(sum->coarse, (span_shorts)_mm256_sub_epi16(upper, _mm256_srai_epi16(low, 15)), (span_shorts)x);
    sum->fine = add_pairs(sum->fine, (span_shorts)_mm256_mulhi_epi16(low, x), (span_shorts){0} + 1);
    sum->wrapped |= sum->coarse;
}

FXHEKM_INLINE bool any_negative(ints lanes) { return _mm256_movemask_ps((__m256)lanes); }
FXHEKM_INLINE ints widen(shorts samples) { return (ints)_mm256_cvtepi16_epi32((__m128i)samples); }

FXHEKM_INLINE shorts shorten(ints lanes)
{
    return (shorts)_mm_packs_epi32(_mm256_castsi256_si128((__m256i)lanes), _mm256_extracti128_si256((__m256i)lanes, 1));
}

FXHEKM_INLINE int64_t total(ints lanes)
{
    const __m256i signs = (__m256i)(lanes >> 31);
    const __m256i four = _mm256_add_epi64(_mm256_unpacklo_epi32((__m256i)lanes, signs), _mm256_unpackhi_epi32((__m256i)lanes, signs));
    const __m128i two = _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
    return two[0] + two[1];
}

#else

FXHEKM_INLINE bool any_negative(ints lanes) { return (lanes[0] | lanes[1] | lanes[2] | lanes[3]) < 0; }
FXHEKM_INLINE ints widen(shorts samples) { return __builtin_convertvector(samples, ints); }
FXHEKM_INLINE shorts shorten(ints lanes) { return __builtin_convertvector(lanes, shorts); }
FXHEKM_INLINE int64_t total(ints lanes) { return (int64_t)lanes[0] + lanes[1] + lanes[2] + lanes[3]; }

FXHEKM_INLINE ints half_of(span_shorts samples, int32_t first) { return (ints){samples[first], samples[first + 1], samples[first + 2], samples[first + 3]}; }

FXHEKM_INLINE uints add_pairs(uints sums, span_shorts a, span_shorts b)
{
    return sums + (uints)(half_of(a, 0) * half_of(b, 0)) + (uints)(half_of(a, LANES) * half_of(b, LANES));
}

/* Neither half of `wide` times a sample overflows. */
FXHEKM_INLINE uints multiply_lanes(ints wide, ints samples) { return (uints)((wide >> 16) * samples + (((wide & 0xFFFF) * samples) >> 16)); }

FXHEKM_INLINE void add_steps(span *weights, int32_t gain, span_shorts direction)
{
    weights->first += multiply_lanes((ints){0} + gain, half_of(direction, 0));
    weights->second += multiply_lanes((ints){0} + gain, half_of(direction, LANES));
}

FXHEKM_INLINE void add_products(span_sum *sum, span weights, span_shorts samples)
{
    sum->coarse += multiply_lanes((ints)weights.first, half_of(samples, 0)) + multiply_lanes((ints)weights.second, half_of(samples, LANES));
    sum->wrapped |= sum->coarse | (weights.first + HALF_RANGE) | (weights.second + HALF_RANGE);
}

#endif

/* The first `count` of a span. The samples after them read as 0. */
#if LANES == 16

#define LEAST_COUNT 1

FXHEKM_INLINE uint32_t mask_of(int32_t count) { return UINT32_MAX >> (SPAN - count); }
FXHEKM_INLINE span_shorts load_samples(const int16_t *samples, int32_t count) { return (span_shorts)in_register(_mm512_maskz_loadu_epi16(mask_of(count), samples)); }

FXHEKM_INLINE span load_weights(const int32_t *weights, int32_t count)
{
    return (span){(uints)_mm512_maskz_loadu_epi32((__mmask16)mask_of(count), weights),
                  (uints)_mm512_maskz_loadu_epi32((__mmask16)(mask_of(count) >> LANES), weights + LANES)};
}

FXHEKM_INLINE void store_weights(int32_t *weights, span moved, int32_t count)
{
    _mm512_mask_storeu_epi32(weights, (__mmask16)mask_of(count), (__m512i)moved.first);
    _mm512_mask_storeu_epi32(weights + LANES, (__mmask16)(mask_of(count) >> LANES), (__m512i)moved.second);
}

#else

#define LEAST_COUNT SPAN /* of an array, because these touch the whole span */

FXHEKM_INLINE span_shorts load_samples(const int16_t *samples, int32_t count)
{
    static const int16_t masks[32] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};
    return AT(const span_shorts, samples) & AT(const span_shorts, masks + 16 - count);
}

FXHEKM_INLINE span load_weights(const int32_t *weights, int32_t count)
{
    (void)count;
    return (span){AT(const uints, weights), AT(const uints, weights + LANES)};
}

FXHEKM_INLINE void store_weights(int32_t *weights, span moved, int32_t count)
{
    (void)count;
    AT(uints, weights) = moved.first, AT(uints, weights + LANES) = moved.second;
}

#endif
