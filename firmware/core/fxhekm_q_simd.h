/* The fixed-point kernels for a desktop processor. They leave to the portable ones whatever is too short for a span, and
 * any weight or sum beyond half of its range. */
#include "fxhekm_q_spans.h"

/* Runs the statement for each span of `count` taps, which starts at `k` and has `n` of them. The far end comes first,
 * because the newest samples were stored a moment ago, and a load of them must wait. */
#define EACH_SPAN(count, ...)                                                                                 \
    for (intptr_t k = (count) - SPAN; k >= 0; k -= SPAN) {                                                    \
        const int32_t n = SPAN;                                                                               \
        __VA_ARGS__;                                                                                          \
    }                                                                                                         \
    if ((count) & (SPAN - 1)) {                                                                               \
        const int32_t k = 0, n = (count) & (SPAN - 1);                                                        \
        __VA_ARGS__;                                                                                          \
    }

FXHEKM_INLINE bool in_doubt(span_sum sum) { return FXHEKM_RARELY(any_negative((ints)(sum.wrapped | (uints)sum.large | (uints)sum.large << 16))); }
FXHEKM_INLINE int64_t total_of(span_sum sum) { return total((ints)(sum.coarse + sum.fine - HALF_RANGE)); }

/* Of fewer than 16 taps, which is too few to wait for a vector. */
FXHEKM_INLINE int32_t short_dot(const int16_t *filter, const int16_t *samples, int32_t count)
{
    int32_t sum = 0;
#pragma GCC unroll 4
    for (int32_t run = 8; run; run /= 2) {
        if (count & run) {
#pragma GCC unroll 8
            for (int32_t k = 0; k < run; k++) {
                sum += *filter++ * *samples++;
            }
        }
    }
    return sum;
}

static inline int32_t dot(const int16_t *filter, const int16_t *samples, int32_t count)
{
    uints sums = {0};
    if (count < 16) {
        return short_dot(filter, samples, count);
    }
    EACH_SPAN(count, sums = add_pairs(sums, load_samples(filter + k, n), load_samples(samples + k, n)))
    return (int32_t)total((ints)sums);
}

static inline int64_t weigh(const int32_t *weights, const int16_t *samples, int32_t count)
{
    span_sum sum = no_sum();
    if (count < LEAST_COUNT) {
        return portable_weigh(weights, samples, count);
    }
    EACH_SPAN(count, add_products(&sum, load_weights(weights + k, n), load_samples(samples + k, n)))
    return in_doubt(sum) ? portable_weigh(weights, samples, count) : total_of(sum);
}

/* weights += gains[i] * (direction + i) >> 16, for each i below `steps`. They may wrap. */
FXHEKM_INLINE span move_span(int32_t *weights, const int16_t *direction, const int32_t *gains, const int32_t steps, int32_t count)
{
    span moved = load_weights(weights, count);
#pragma GCC unroll 4
    for (int32_t i = 0; i < steps; i++) {
        add_steps(&moved, gains[i], load_samples(direction + i, count));
    }
    store_weights(weights, moved, count);
    return moved;
}

/* A step is within 2^30, so a weight that wrapped is large. Inlined, its constants would lose their registers. */
FXHEKM_OUTLINE int64_t update(int32_t *weights, const int16_t *direction, const int16_t *samples, int32_t gain,
                             int32_t count, uint32_t *saturations)
{
    span_sum sum = no_sum();
    if (count < LEAST_COUNT || FXHEKM_RARELY(gain > INT32_MAX - 32768)) {
        return portable_update(weights, direction, samples, gain, count, saturations);
    }
    EACH_SPAN(count, add_products(&sum, move_span(weights + k, direction + k, &gain, 1, n), load_samples(samples + k, n)))
    return in_doubt(sum) ? repair(weights, direction, samples, gain, count, saturations) : total_of(sum);
}

/* Returns false if a weight may have wrapped. */
FXHEKM_INLINE bool move_spans(int32_t *weights, const int16_t *direction, const int32_t *gains, const int32_t steps, int32_t count)
{
    uints large = {0};
    EACH_SPAN(count, const span moved = move_span(weights + k, direction + k, gains, steps, n);
              large |= (moved.first + HALF_RANGE) | (moved.second + HALF_RANGE))
    return !any_negative((ints)large);
}

static inline void move(int32_t *weights, const int16_t *direction, int32_t gain, int32_t count, uint32_t *saturations)
{
    if (count < LEAST_COUNT || FXHEKM_RARELY(gain > INT32_MAX - 32768)) {
        portable_move(weights, direction, gain, count, saturations);
    } else if (FXHEKM_RARELY(!move_spans(weights, direction, &gain, 1, count))) {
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
    if (count < LEAST_COUNT || FXHEKM_RARELY(sizes >> 29)) {
        portable_four_updates(weights, direction, gains, count, saturations);
    } else if (FXHEKM_RARELY(!move_spans(weights, direction, kept, 4, count))) {
        repair_four(weights, direction, gains, count, saturations);
    }
}

static inline void four_weighs(int32_t *sums, const int32_t *weights, const int16_t *samples, int32_t count)
{
    for (int32_t i = 0; i < 4; i++) {
        sums[i] = shorten_sum(sums[i] + weigh(weights, samples + i, count));
    }
}

/* Downwards, so that each sum is read before it is replaced. The last vector may overlap the one before, and reads the
 * word before `sums`, which it ignores. */
static inline void spread(int32_t *sums, int16_t *head, const int16_t *filter, int16_t sample, int32_t shift,
                          int32_t count, uint32_t *saturations)
{
    static const int32_t places[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    if (count < LANES) {
        portable_spread(sums, head, filter, sample, shift, count, saturations);
        return;
    }
    const ints first = AT(ints, sums - 1) & (AT(const ints, places) > 0);
    for (; count > 0; count -= LANES) {
        const int32_t k = count > LANES ? count - LANES : 0;
        ints sum = first;
        if (k) {
            sum = AT(ints, sums + k - 1);
        }
        AT(ints, sums + k) = sum += widen(AT(const shorts, filter + k)) * sample;
        ints scaled = (sum >> shift) + (ints)((((uints)sum << 1) >> shift) & 1);
        if (FXHEKM_RARELY(any_negative(-(ints)(((uints)scaled + 32768) >> 16)))) {
            const ints beyond = (scaled > INT16_MAX) | (scaled < INT16_MIN);
            *saturations += (uint32_t)-total(beyond & (AT(const ints, places) < count));
            scaled = (scaled & ~beyond) | (((scaled >> 31) ^ INT16_MAX) & beyond);
        }
        AT(shorts, head + k) = shorten(scaled);
    }
}
