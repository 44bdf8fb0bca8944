/* Between the converters' 16 bits and the core's samples, for either arithmetic. */
#ifndef FXHEKM_SAMPLES_H
#define FXHEKM_SAMPLES_H

#include "fxhekm_config.h"

/* One sample period at the converters: the references, then the outputs, then the errors. */
enum { AT_X = 0, AT_Y = FXHEKM_REFERENCES, AT_E = AT_Y + FXHEKM_LOUDSPEAKERS, CHANNELS = AT_E + FXHEKM_MICROPHONES };
typedef struct {
    int16_t at[CHANNELS];
} sample_row;

/* A row stays in registers only if no call, even in a rare branch, takes its address. */
#define ROW_STEP static inline __attribute__((always_inline))

#define ONE_OF_EACH (AT_Y == 1 && CHANNELS == 3)
#define EACH(channel, first, end) for (int channel = (first); channel < (end); channel++)

#if FXHEKM_FIXED_POINT

/* Of the loudspeakers' paths to one microphone. One valid path cannot overflow 32 bits. */
#if FXHEKM_LOUDSPEAKERS > 1
typedef int64_t path_sum;
#else
typedef int32_t path_sum;
#endif

static inline int16_t from_converter(int16_t value) { return value; }
static inline int16_t to_converter(int16_t value) { return value; }

/* `base` plus a sum of path taps times converter values, rounded and clipped as a converter would. */
static inline int16_t add_sound(int16_t base, path_sum sum, int32_t shift)
{
    int64_t total = (int64_t)base + (shift ? ((sum >> (shift - 1)) + 1) >> 1 : sum);
    return (int16_t)(total > INT16_MAX ? INT16_MAX : total < INT16_MIN ? INT16_MIN : total);
}

#else

typedef float path_sum;

static inline int16_t nearest(float value)
{
    float raised = value + 32768.5f; /* conversion rounds towards zero, so it is done above zero */
    return (int16_t)((raised >= 65535.0f ? 65535 : raised > 0.0f ? (int32_t)raised : 0) - 32768);
}

static inline float from_converter(int16_t value) { return (float)value * 0x1p-15f; }
static inline int16_t to_converter(float value) { return nearest(value * 32768.0f); }

static inline int16_t add_sound(int16_t base, path_sum sum, int32_t shift)
{
    (void)shift;
    return nearest((float)base + sum);
}

#endif

#endif
