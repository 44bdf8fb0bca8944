/* Float32, with full scale at 1.0 and room for 2^16 times that. A sample beyond that room, or a NaN, is counted and
 * taken as 0, and the output is always within its limit. */
#include "fxhekm.h"
#include "fxhekm_f32_kernels.h"
#include "fxhekm_log.h"

#define NAME(function) fxhekm_f32_##function
#define PER_WORD 1 /* samples */
#define PLAIN_WORDS FXHEKM_F32_WORDS
#define GENERAL_WORDS(...) FXHEKM_GENERAL_WORDS(fxhekm_f32, PER_WORD, __VA_ARGS__)
typedef float sample_t;
typedef float word_t;
typedef float sum_t;
typedef float level_t;

typedef union {
    float value;
    uint32_t bits;
} pun_t;

/* The bits of |value| order as the magnitudes do, with NaN on top, and comparing them spares the FPU's flags. */
static inline uint32_t magnitude(float value) { return (pun_t){value}.bits & 0x7FFFFFFFu; }
static inline bool exceeds(float value, float limit) { return magnitude(value) > magnitude(limit); }

static bool filter_valid(const float *filter, int32_t count)
{
    for (int32_t k = 0; k < count; k++) {
        if (exceeds(filter[k], 0x1p20f)) {
            return false;
        }
    }
    return true;
}

static bool format_valid(const fxhekm_f32_config *config)
{
    return filter_valid(config->weights, fxhekm_items(&config->params, FXHEKM_WEIGHTS)) && fxhekm_abs(config->params.log_delta) <= 100 * FXHEKM_LOG_ONE;
}

#define NO_SAMPLE (pun_t){.bits = 0x7F800000u}.value /* infinity */
static inline bool is_sample(float value) { return !exceeds(value, 0x1p16f); }

static inline float narrow(fxhekm_counters *counters, float value)
{
    if (FXHEKM_RARELY(exceeds(value, 0x1p16f))) {
        counters->saturations++;
        return 0;
    }
    return value;
}

static inline float admit(fxhekm_counters *counters, float sample) { return narrow(counters, sample); }

static inline float rescale(float value, int32_t shift)
{
    (void)shift;
    return value;
}

static inline float bounded(float value) { return value; }
static inline float to_word(float sum) { return sum; }

static inline int32_t in_bits(float value)
{
    if (FXHEKM_RARELY(exceeds(value, 3.999f))) {
        return value < 0 ? -(1 << 17) : (1 << 17) - 1;
    }
    return (int32_t)(value * 32768.0f);
}

static inline float offset_in_samples(float offset) { return offset; }

static inline float follow_offset(float offset, float residue, int32_t coefficient)
{
    return offset + residue * ((float)coefficient * 0x1p-15f);
}

static inline float product(float weight, float x) { return weight * x; }

static inline float start_output(fxhekm_counters *counters, float sum, int32_t half)
{
    (void)counters, (void)half;
    return sum;
}

static inline float whole_output(float sum) { return sum; }
static inline float finish_output(float sum, int32_t shift) { return rescale(sum, shift); }

static inline float output_limit(const fxhekm_params *p) { return (float)p->output_limit * 0x1p-15f; }

/* `log` is within the range of normal numbers. */
static inline float exp2_of(int32_t log)
{
    return (pun_t){.bits = ((uint32_t)((log >> 16) + 126) << 23) + ((uint32_t)fxhekm_mantissa(log) << 8)}.value;
}

static inline int32_t log_size(float value)
{
    uint32_t bits = magnitude(value);
    return ((int32_t)(bits >> 23) - 127) * FXHEKM_LOG_ONE + fxhekm_interpolate(FXHEKM_LOG2, (bits >> 7) & 0xFFFFu);
}

static inline float scaled(float value, int32_t log) { return value * exp2_of(log); }

static void start_energy(fxhekm_f32_energy *energy, const fxhekm_params *p) { energy->delta = exp2_of(p->log_delta); }

/* Returns delta plus the energy. */
static inline float slide_squares(fxhekm_f32_energy *energy, float entering, float leaving, int32_t taps)
{
    float recent = energy->recent + entering, older = energy->older - leaving;
    if (FXHEKM_RARELY(++energy->count == taps)) {
        energy->older_floor = recent * 0x1p-20f; /* above the rounding that the subtractions will leave */
        energy->count = 0;
        older = recent;
        recent = 0;
    }
    energy->recent = recent;
    energy->older = older;
    return recent + (energy->delta + (older > energy->older_floor ? older : energy->older_floor));
}

static inline float slide_energy(fxhekm_f32_energy *energy, float entering, float leaving, int32_t taps)
{
    return slide_squares(energy, entering * entering, leaving * leaving, taps);
}

/* With several channels: add up the squares that enter and leave, count them, and then take the energy. */
typedef struct {
    float entering, leaving;
} squares_t;

static inline squares_t no_squares(void) { return (squares_t){-0.0f, -0.0f}; }

static inline squares_t add_squares(squares_t sum, float entering, float leaving)
{
    return (squares_t){sum.entering + entering * entering, sum.leaving + leaving * leaving};
}

static inline void count_energy(fxhekm_f32_energy *energy, squares_t squares)
{
    energy->entering += squares.entering;
    energy->leaving += squares.leaving;
}

static inline float counted_energy(fxhekm_f32_energy *energy, int32_t taps)
{
    const float entering = energy->entering, leaving = energy->leaving;
    energy->entering = energy->leaving = 0;
    return slide_squares(energy, entering, leaving, taps);
}

static inline bool excited(const fxhekm_f32_energy *energy, float total)
{
    (void)energy, (void)total;
    return true;
}

static inline int32_t log_energy(float energy) { return log_size(energy); }

/* A float's bits are its coarse log. */
static inline int32_t coarse_log_energy(float energy) { return (int32_t)((pun_t){energy}.bits >> 7) - 127 * FXHEKM_LOG_ONE; }
static inline int32_t coarse_log_size(float value) { return (int32_t)((pun_t){value}.bits >> 7 & 0xFFFFFFu) - 127 * FXHEKM_LOG_ONE; }

/* e * 2^log, for a log held from -100 to 32. */
FXHEKM_INLINE float amplify(fxhekm_counters *counters, float e, int32_t log, const bool coarse)
{
    (void)counters;
    const uint32_t raised = (uint32_t)(log + 100 * FXHEKM_LOG_ONE);
    if (FXHEKM_RARELY(raised >= 132 * FXHEKM_LOG_ONE)) {
        return e * (log < 0 ? 0x1p-100f : 0x1p32f);
    }
    return e * (coarse ? (pun_t){.bits = (raised + 27 * FXHEKM_LOG_ONE) << 7}.value : exp2_of(log));
}

static inline float leak(float weight, int32_t part, int32_t updates)
{
    (void)updates;
    return weight - weight * ((float)part * 0x1p-16f);
}

static inline float approach(float from, float to) { return from + 0.25f * (to - from); }

#include "fxhekm_api.h"
