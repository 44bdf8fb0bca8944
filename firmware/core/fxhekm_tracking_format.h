/* What the tracker does differently in each number format. */

#if PER_WORD == 2
/* A model's taps have 12 more fraction bits than the configured ones, and so room to grow 16 times. */
#define MODEL_BITS 12
#define UNIT_GAIN (1 << (16 + MODEL_BITS)) /* from samples to a model's taps */
#define MOST_SIZE 65535 /* of a filter in use: the sum of its absolute taps */

static inline word_t as_model(sample_t tap) { return tap * (1 << MODEL_BITS); }
static inline word_t times_two_to(word_t value, int32_t bits) { return bits < 0 ? value >> -bits : value * (1 << bits); }
static inline word_t from_bits(int32_t bits) { return bits; }

/* From update()'s sum, each of whose `count` products rounded down. */
static inline word_t model_output(sum_t sum, int32_t count, int32_t shift)
{
    return bounded(rescale(to_word(sum + count / 2), fxhekm_max(shift + MODEL_BITS - 16, 0)));
}

static inline int32_t log_gain_unit(int32_t shift) { return (16 + MODEL_BITS + shift) * FXHEKM_LOG_ONE; }

/* `fraction` is Q15. */
static inline word_t part_of(word_t value, int32_t fraction) { return 2 * multiply(value, (int16_t)fraction); }

static inline word_t towards(word_t from, word_t to, int32_t fraction)
{
    return shorten_sum((sum_t)from - part_of(from, fraction) + part_of(to, fraction));
}

static inline word_t half_difference(sample_t a, sample_t b) { return (a - b) >> 1; }

static inline int32_t log_squares(level_t total) { return log_energy(total | 1); }

static inline int32_t size_of(word_t tap) { return fxhekm_abs(tap); }

/* As much of `value` as leaves the filter within its size. */
static inline sample_t as_tap(word_t value, int32_t others)
{
    const int32_t most = fxhekm_min(MOST_SIZE - others, INT16_MAX);
    return (sample_t)fxhekm_clamp(value, -most, most);
}

#else
/* Float32 has no scales to keep: every size is 0, and every exponent stays 0. */
#define MODEL_BITS 12
#define UNIT_GAIN 1.0f

static inline word_t as_model(sample_t tap) { return tap; }
static inline word_t times_two_to(word_t value, int32_t bits) { return rescale(value, -bits); }
static inline word_t from_bits(int32_t bits) { return (float)bits * 0x1p-15f; }

static inline word_t model_output(sum_t sum, int32_t count, int32_t shift)
{
    (void)count, (void)shift;
    return sum;
}

static inline int32_t log_gain_unit(int32_t shift)
{
    (void)shift;
    return 0;
}

static inline word_t part_of(word_t value, int32_t fraction) { return value * ((float)fraction * 0x1p-15f); }

static inline word_t towards(word_t from, word_t to, int32_t fraction) { return from + part_of(to - from, fraction); }
static inline word_t half_difference(sample_t a, sample_t b) { return 0.5f * (a - b); }

static inline int32_t log_squares(level_t total) { return log_energy(total); }

static inline int32_t size_of(word_t tap)
{
    (void)tap;
    return 0;
}

static inline sample_t as_tap(word_t value, int32_t others)
{
    (void)others;
    return exceeds(value, 0x1p20f) ? 0 : value;
}
#endif
