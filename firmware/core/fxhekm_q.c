/* Fixed point. Samples and filters are int16, weights int32, and the energy is exact in 64 bits. Nothing wraps: a
 * value that does not fit saturates and is counted. docs/reference/core.md gives the format of each step. */
#include "fxhekm.h"
#include "fxhekm_log.h"
#include "fxhekm_q_kernels.h"

#define NAME(function) fxhekm_q_##function
#define PER_WORD 2 /* samples */
#define PLAIN_WORDS FXHEKM_Q_WORDS
#define GENERAL_WORDS(...) FXHEKM_GENERAL_WORDS(fxhekm_q, PER_WORD, __VA_ARGS__)
typedef int16_t sample_t;
typedef int32_t word_t;
typedef int64_t sum_t;
typedef uint64_t level_t;

static bool filter_valid(const int16_t *filter, int32_t count)
{
    int32_t sum = 0;
    for (int32_t k = 0; k < count; k++) {
        sum += fxhekm_abs(filter[k]);
    }
    return sum <= 65535;
}

static bool format_valid(const fxhekm_q_config *config)
{
    return config->params.output_limit <= INT16_MAX && config->params.log_delta >= 0 &&
           config->params.log_delta < 45 * FXHEKM_LOG_ONE;
}

#define NO_SAMPLE (1 << 17) /* even with a sample taken off it */
static inline bool is_sample(int32_t value) { return saturated(value, INT16_MAX) == value; }
static inline int16_t narrow(fxhekm_counters *counters, int32_t value) { return (int16_t)saturate(value, INT16_MAX, &counters->saturations); }

static inline int16_t admit(fxhekm_counters *counters, int16_t sample)
{
    (void)counters;
    return sample;
}

/* Four times full scale: small enough to add a few, and large enough that the sum saturates when it should. */
static inline int32_t bounded(int32_t value) { return fxhekm_clamp(value, -(1 << 17), (1 << 17) - 1); }
static inline int32_t in_bits(int32_t value) { return bounded(value); }

/* Held within 2^30, and not counted: whatever it goes into saturates too. */
static inline int32_t to_word(int64_t sum) { return fxhekm_clamp(shorten_sum(sum), -(1 << 30), (1 << 30) - 1); }

/* An offset is a sample in Q14, held within full scale. */
static inline int32_t offset_in_samples(int32_t offset) { return (offset + 8192) >> 14; }

static inline int32_t follow_offset(int32_t offset, int16_t residue, int32_t coefficient)
{
    return fxhekm_clamp(offset + ((residue * coefficient) >> 1), -(1 << 29), (1 << 29) - 1);
}

static inline int32_t product(int32_t weight, int16_t x) { return multiply(weight, x); }

/* The partial sum is held within 2^29, at least twice full scale, and carries the half that rounds the output. */
static inline int32_t start_output(fxhekm_counters *counters, int64_t sum, int32_t half)
{
    return saturate(shorten_sum(sum), (1 << 29) - 1, &counters->saturations) + half;
}

/* Of several inputs. It leaves room to add a probe and the limit. */
static inline int32_t whole_output(int64_t sum)
{
    return FXHEKM_USUALLY((uint64_t)(sum + (7 << 28)) <= 14u << 28) ? (int32_t)sum : sum < 0 ? -(7 << 28) : 7 << 28;
}

static inline int32_t finish_output(int32_t sum, int32_t shift) { return sum >> shift; }

static inline int32_t output_limit(const fxhekm_params *p) { return p->output_limit; }

static inline bool exceeds(int32_t y, int32_t limit) { return (uint32_t)(y + limit) > 2u * (uint32_t)limit; }

/* value * 2^log, for a log within +-6. `value` is first held within 64 times full scale. */
static int32_t scaled(int32_t value, int32_t log)
{
    value = fxhekm_clamp(value, -(1 << 21), (1 << 21) - 1);
    return rescale(multiply(value * 512, (int16_t)(fxhekm_mantissa(log) >> 1)), 7 - (log >> 16));
}

static void start_energy(fxhekm_q_energy *energy, const fxhekm_params *p)
{
    energy->total = (uint32_t)fxhekm_mantissa(p->log_delta);
    for (int32_t k = 0; k < p->log_delta >> 16; k++) {
        energy->total *= 2;
    }
    energy->total >>= 15;
    energy->least = energy->total + (uint32_t)p->least_energy;
}

/* Both return delta plus the energy. */
static inline uint64_t slide_squares(fxhekm_q_energy *energy, int64_t entering, int64_t leaving, int32_t taps)
{
    (void)taps;
    return energy->total += (uint64_t)(entering - leaving);
}

static inline uint64_t slide_energy(fxhekm_q_energy *energy, int16_t entering, int16_t leaving, int32_t taps)
{
    return slide_squares(energy, (int64_t)entering * entering + (int64_t)leaving * -leaving, 0, taps);
}

/* With several channels: add up the squares that enter and leave, count them, and then take the energy. */
typedef int64_t squares_t;
static inline squares_t no_squares(void) { return 0; }
static inline squares_t add_squares(squares_t sum, int16_t entering, int16_t leaving) { return sum + (int64_t)(entering + leaving) * (entering - leaving); }
static inline void count_energy(fxhekm_q_energy *energy, squares_t squares) { energy->total += (uint64_t)squares; }
static inline uint64_t counted_energy(fxhekm_q_energy *energy, int32_t taps) { return slide_squares(energy, 0, 0, taps); }

static inline bool excited(const fxhekm_q_energy *energy, uint64_t total) { return total >= energy->least; }

/* `total` is at least 1 and below 2^52. Only its leading bits matter. */
static inline int32_t log_energy(uint64_t total)
{
    const uint32_t upper = (uint32_t)(total >> 32);
    const int32_t zeros = fxhekm_leading_zeros(upper ? upper : (uint32_t)total);
    if (FXHEKM_USUALLY(!upper)) {
        return fxhekm_log2_of((uint32_t)total << zeros, 31 - zeros);
    }
    return fxhekm_log2_of(upper << zeros | (uint32_t)total >> (32 - zeros), 63 - zeros);
}

static inline int32_t log_size(int32_t value) { return fxhekm_log2((uint32_t)fxhekm_abs(value)); }

static inline int32_t coarse_log_size(int32_t value) { return fxhekm_coarse_log2((uint32_t)fxhekm_abs(value)); }

static inline int32_t coarse_log_energy(uint64_t total)
{
    return total >> 32 ? fxhekm_coarse_log2((uint32_t)(total >> 20)) + 20 * FXHEKM_LOG_ONE : fxhekm_coarse_log2((uint32_t)total);
}

/* e * 2^log. A sample times a mantissa just fits in 32 bits. */
FXHEKM_INLINE int32_t amplify(fxhekm_counters *counters, int16_t e, int32_t log, const bool coarse)
{
    int32_t whole = e * (coarse ? fxhekm_coarse_mantissa(log) : fxhekm_mantissa(log)), up = (log >> 16) - 15;
    if (FXHEKM_USUALLY((uint32_t)-up < 32)) {
        return rescale(whole, -up);
    }
    if (up < 0) {
        return 0;
    }
    up = fxhekm_min(up, 30);
    if (FXHEKM_RARELY(fxhekm_abs(whole) > INT32_MAX >> up)) {
        counters->saturations++;
        return e < 0 ? -INT32_MAX : INT32_MAX;
    }
    return whole * (1 << up);
}

/* Each update rounded down by half a bit on average. Left unpaid, that would pile up as gain at DC. */
static inline int32_t leak(int32_t weight, int32_t part, int32_t updates)
{
    int32_t kept = weight - multiply(weight, (int16_t)part), owed = updates >> 1;
#if defined(FXHEKM_DSP)
    __asm__("qadd %0, %0, %1" : "+r"(kept) : "r"(owed));
    return kept;
#else
    return fxhekm_min(kept, INT32_MAX - owed) + owed;
#endif
}

static inline int32_t approach(int32_t from, int32_t to) { return from - (from >> 2) + (to >> 2); }

#include "fxhekm_api.h"
