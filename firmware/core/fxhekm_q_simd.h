/* The fixed-point kernels for a desktop processor. They take two vectors of weights at a time, a span. Whatever is
 * shorter is left to the portable ones, and so is any weight beyond half of its range. */
#include "fxhekm_simd.h"

#define SPAN (2 * LANES)
typedef VECTOR(int16_t, SPAN) span_shorts;
typedef struct {
    uints first, second;
} span;

/* A sum too wide for a lane. The sum of the terms' upper halves is within 2^29 of it, which settles its upper bits. */
typedef struct {
    uints wrapped, coarse;
} wide_sum;

FXHEKM_INLINE void accumulate(wide_sum *sum, ints terms)
{
    sum->wrapped += (uints)terms;
    sum->coarse += (uints)(terms >> 16);
}

FXHEKM_INLINE int64_t total_wide(wide_sum sum)
{
    uint32_t coarse = total_uints(sum.coarse);
    return (int64_t)(int32_t)coarse * 65536 + (total_uints(sum.wrapped) - (coarse << 16));
}

#if LANES == 8

/* A word is 65536 high + low, with both halves signed. Then multiply() is high * sample + (low * sample >> 16), which
 * sixteen lanes do at once. These shuffles work within each half of a vector, so the samples' quarters are reordered. */
FXHEKM_INLINE __m256i reordered(span_shorts samples) { return _mm256_permute4x64_epi64((__m256i)samples, 0xD8); }

/* Adds multiply(gain, direction). `gain` is below 2^31 - 2^15. */
FXHEKM_INLINE void add_steps(span *weights, int32_t gain, span_shorts direction)
{
    const __m256i u = reordered(direction), low = _mm256_mulhi_epi16(u, _mm256_set1_epi16((int16_t)gain));
    const __m256i high_and_one = _mm256_set1_epi32((((gain + 32768) >> 16) & 0xFFFF) | 0x10000);
    weights->first += (uints)_mm256_madd_epi16(_mm256_unpacklo_epi16(u, low), high_and_one);
    weights->second += (uints)_mm256_madd_epi16(_mm256_unpackhi_epi16(u, low), high_and_one);
}

/* Adds multiply(weights, samples), and makes a lane of `large` negative if a weight is beyond +-2^30. */
FXHEKM_INLINE void add_products(wide_sum *sum, span weights, span_shorts samples, span_shorts *large)
{
    const __m256i apart = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    const __m256i a = _mm256_shuffle_epi8((__m256i)weights.first, apart), b = _mm256_shuffle_epi8((__m256i)weights.second, apart);
    const __m256i low = _mm256_unpacklo_epi64(a, b), upper = _mm256_unpackhi_epi64(a, b), x = reordered(samples);
    const __m256i high = _mm256_sub_epi16(upper, _mm256_srai_epi16(low, 15));
    *large |= (span_shorts)_mm256_add_epi16(upper, _mm256_set1_epi16(0x4000));
    accumulate(sum, (ints)_mm256_add_epi32(_mm256_madd_epi16(high, x), _mm256_madd_epi16(_mm256_mulhi_epi16(low, x), _mm256_set1_epi16(1))));
}

#else

/* multiply(), in 32-bit lanes: neither half of `wide` times a sample overflows. */
FXHEKM_INLINE ints multiply_lanes(ints wide, span_shorts samples, int32_t first)
{
    const ints x = {samples[first], samples[first + 1], samples[first + 2], samples[first + 3]};
    return (wide >> 16) * x + (((wide & 0xFFFF) * x) >> 16);
}

FXHEKM_INLINE void add_steps(span *weights, int32_t gain, span_shorts direction)
{
    weights->first += (uints)multiply_lanes((ints){0} + gain, direction, 0);
    weights->second += (uints)multiply_lanes((ints){0} + gain, direction, LANES);
}

FXHEKM_INLINE void add_products(wide_sum *sum, span weights, span_shorts samples, span_shorts *large)
{
    *large |= (span_shorts)(((weights.first + 0x40000000u) | (weights.second + 0x40000000u)) & 0x80000000u);
    accumulate(sum, multiply_lanes((ints)weights.first, samples, 0));
    accumulate(sum, multiply_lanes((ints)weights.second, samples, LANES));
}

#endif

FXHEKM_INLINE span load_span(const int32_t *weights) { return (span){AT(const uints, weights), AT(const uints, weights + LANES)}; }
FXHEKM_INLINE bool any_large(span_shorts large) { return any_negative((ints)((uints)large | (uints)large << 16)); }

/* Spans are taken from the far end, because the newest samples were stored a moment ago, and a load of them must wait.
 * The last may overlap the one before, and then only its first `count` samples are kept. */
FXHEKM_INLINE span_shorts first_of(const int16_t *samples, int32_t count)
{
    static const int16_t masks[32] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};
    return AT(const span_shorts, samples) & AT(const span_shorts, masks + 16 - count);
}

/* The lanes for which `beyond` is all ones become `high`, or -`high` - 1 where `sign` is negative, and are counted. */
FXHEKM_INLINE ints saturate_lanes(ints values, ints beyond, ints sign, int32_t high, uint32_t *saturations)
{
    *saturations -= total_uints((uints)beyond);
    return (values & ~beyond) | (((sign >> 31) ^ high) & beyond);
}

static inline int32_t dot(const int16_t *filter, const int16_t *samples, int32_t count)
{
    int32_t k = 0;
    uints sums = {0};
#if LANES == 8 /* elsewhere the compiler vectorises the portable loop */
    for (; k + 16 <= count; k += 16) {
        sums += (uints)_mm256_madd_epi16((__m256i)AT(const span_shorts, filter + k), (__m256i)AT(const span_shorts, samples + k));
    }
#endif
    return (k ? (int32_t)total_uints(sums) : 0) + portable_dot(filter + k, samples + k, count - k);
}

static inline int64_t weigh(const int32_t *weights, const int16_t *samples, int32_t count)
{
    wide_sum sum = {{0}, {0}};
    span_shorts large = {0};
    if (count < SPAN) {
        return portable_weigh(weights, samples, count);
    }
    for (intptr_t k = count - SPAN; k >= 0; k -= SPAN) {
        add_products(&sum, load_span(weights + k), AT(const span_shorts, samples + k), &large);
    }
    if (count % SPAN) {
        add_products(&sum, load_span(weights), first_of(samples, count % SPAN), &large);
    }
    return FXHEKM_RARELY(any_large(large)) ? portable_weigh(weights, samples, count) : total_wide(sum);
}

FXHEKM_INLINE void update_span(int32_t *weights, span moved, span_shorts direction, span_shorts samples, int32_t gain,
                               wide_sum *sum, span_shorts *large)
{
    add_steps(&moved, gain, direction);
    AT(uints, weights) = moved.first, AT(uints, weights + LANES) = moved.second;
    add_products(sum, moved, samples, large);
}

/* A step is within 2^30, so a weight that wrapped is large. */
static inline int64_t update(int32_t *weights, const int16_t *direction, const int16_t *samples, int32_t gain,
                             int32_t count, uint32_t *saturations)
{
    wide_sum sum = {{0}, {0}};
    span_shorts large = {0};
    if (count < SPAN || FXHEKM_RARELY(gain > INT32_MAX - 32768)) {
        return portable_update(weights, direction, samples, gain, count, saturations);
    }
    const int32_t odd = count % SPAN;
    for (intptr_t k = count - SPAN; k >= 0; k -= SPAN) {
        update_span(weights + k, load_span(weights + k), AT(const span_shorts, direction + k), AT(const span_shorts, samples + k), gain, &sum, &large);
    }
    if (odd) {
        update_span(weights, load_span(weights), first_of(direction, odd), first_of(samples, odd), gain, &sum, &large);
    }
    return FXHEKM_RARELY(any_large(large)) ? repair(weights, direction, samples, gain, count, saturations) : total_wide(sum);
}

/* weights += gains[i] * direction[i] >> 16, for each i below `steps`. Returns false if a weight may have wrapped. */
FXHEKM_INLINE bool add_to_spans(int32_t *weights, const int16_t *direction, const int32_t *gains, const int32_t steps, int32_t count)
{
    uints large = {0};
    for (intptr_t k = count - SPAN; k > -SPAN; k -= SPAN) {
        int32_t *at = weights + (k < 0 ? 0 : k);
        span moved = load_span(at);
#pragma GCC unroll 4
        for (int32_t i = 0; i < steps; i++) {
            add_steps(&moved, gains[i], k < 0 ? first_of(direction + i, (int32_t)k + SPAN) : AT(const span_shorts, direction + k + i));
        }
        AT(uints, at) = moved.first, AT(uints, at + LANES) = moved.second;
        large |= (moved.first + 0x40000000u) | (moved.second + 0x40000000u);
    }
    return !any_negative((ints)large);
}

static inline void move(int32_t *weights, const int16_t *direction, int32_t gain, int32_t count, uint32_t *saturations)
{
    if (count < SPAN || FXHEKM_RARELY(gain > INT32_MAX - 32768)) {
        portable_move(weights, direction, gain, count, saturations);
    } else if (FXHEKM_RARELY(!add_to_spans(weights, direction, &gain, 1, count))) {
        repair(weights, direction, direction, gain, count, saturations);
    }
}

/* With gains within 2^28, four steps are within 2^30. */
static inline void four_updates(int32_t *weights, const int16_t *direction, const int32_t *gains, int32_t count, uint32_t *saturations)
{
    const int32_t kept[4] = {gains[0], gains[1], gains[2], gains[3]};
    uint32_t sizes = 0;
    for (int32_t i = 0; i < 4; i++) {
        sizes |= (uint32_t)kept[i] + (1u << 28);
    }
    if (count < SPAN || FXHEKM_RARELY(sizes >> 29)) {
        portable_four_updates(weights, direction, gains, count, saturations);
    } else if (FXHEKM_RARELY(!add_to_spans(weights, direction, kept, 4, count))) {
        repair_four(weights, direction, gains, count, saturations);
    }
}

static inline void four_weighs(int32_t *sums, const int32_t *weights, const int16_t *samples, int32_t count)
{
    for (int32_t i = 0; i < 4; i++) {
        sums[i] = shorten_sum(sums[i] + weigh(weights, samples + i, count));
    }
}

static inline void spread(int32_t *sums, int16_t *head, const int16_t *filter, int16_t sample, int32_t shift,
                          int32_t count, uint32_t *saturations)
{
    while (count > LANES) { /* downwards, so that each sum is read before it is replaced */
        count -= LANES;
        ints sum = AT(ints, sums + count - 1) + widen(filter + count) * sample;
        AT(ints, sums + count) = sum;
        ints scaled = (sum >> shift) + (ints)((((uints)sum << 1) >> shift) & 1);
        ints beyond = (scaled > INT16_MAX) | (scaled < INT16_MIN);
        if (FXHEKM_RARELY(any_negative(beyond))) {
            scaled = saturate_lanes(scaled, beyond, scaled, INT16_MAX, saturations);
        }
        AT(shorts, head + count) = shorten(scaled);
    }
    portable_spread(sums, head, filter, sample, shift, count, saturations);
}
