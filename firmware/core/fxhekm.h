/* The filtered-x controller. Freestanding C99: no heap, no libc, and the caller owns all state.
 *
 * Each sample: y = output(x), send y to the loudspeaker, then adapt(e). The sign convention is e = d - s * y.
 * `fxhekm generate` computes every number in the configuration; docs/reference/core.md explains them.
 */
#ifndef FXHEKM_H
#define FXHEKM_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#if INT_MAX < 0x7FFFFFFF
#error "fxhekm needs an int of at least 32 bits. An 8-bit or 16-bit processor, such as an AVR, cannot run it."
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Generated headers refuse a core of another version. */
#define FXHEKM_CORE_VERSION 1

#define FXHEKM_MAX_TAPS 8192
#define FXHEKM_MAX_CHANNELS 16 /* of references, of loudspeakers and of microphones */
#define FXHEKM_MAX_DECIMATION 64
#define FXHEKM_MAX_TICK 64
#define FXHEKM_TABLE_SIZE 257

/* Every field is one 32-bit word, and fields are only ever appended, with 0 meaning "as before": the serial
 * protocol and saved calibrations address them by position. A "log" is log2 in Q16. Float32 ignores the shifts
 * that scale signals. */
typedef struct {
    int32_t taps;             /* length of `weights` */
    int32_t secondary_taps;   /* length of `secondary` */
    int32_t primary_taps;     /* length of `primary`; 0 without the supervisor */
    int32_t feedback_taps;    /* length of `feedback`; may be 0 */
    int32_t whitening_taps;   /* length of `whitening`; 0, or below `taps` */
    int32_t output_limit;     /* the largest |y|, where 32768 is full scale */
    int32_t limit_hold;       /* samples without adaptation after a limited output */
    int32_t dc_coefficient;   /* 1 - pole of the DC blockers, Q15; 0 turns them off */
    int32_t settle;           /* samples without adaptation at the start */
    int32_t normalise;        /* 1: divide the update by the energy */
    int32_t compensate;       /* 1: adapt on the error that the present weights would have made */
    int32_t log_step;         /* the step, with every scale folded in */
    int32_t log_delta;        /* added to the energy */
    int32_t log_gate;         /* errors from this level up are ignored */
    int32_t table_start;      /* the log of the error level at table[0] */
    int32_t table_shift;      /* table entries are 1 << table_shift apart */
    int32_t energy_floor;     /* log: how far the normaliser may fall below the recent peak energy */
    int32_t energy_start;     /* log: that peak at the start */
    int32_t energy_release;   /* log: its fall in a tick */
    int32_t scale_rate;       /* log: the move of the error's running median in a sample; 0 for absolute levels */
    int32_t scale_floor;      /* log: the least that median may be */
    int32_t baseline_rate;    /* log: how far the median that counts as usual may rise in a tick */
    int32_t boost;            /* log: the extra step at the start, and after a change of the plant */
    int32_t boost_decay;      /* log: its fall in a tick */
    int32_t leak;             /* Q16: the part of each weight lost in one upkeep pass */
    int32_t tick_samples;     /* the period of the slow work, about 1 ms */
    int32_t upkeep_taps;      /* weights visited in a tick */
    int32_t probe_taps;       /* taps of the supervisor's two filters summed in a sample */
    int32_t smoothing_shift;  /* the supervisor averages levels over 1 << smoothing_shift ticks */
    int32_t trip_ticks;       /* evidence needed to mute; 0 turns the supervisor off */
    int32_t mute_ticks;       /* length of the first mute */
    int32_t output_shift;     /* y = (weights . x) >> (16 + output_shift) */
    int32_t filtered_shift;   /* x' = (secondary . x) >> filtered_shift */
    int32_t antinoise_shift;  /* (secondary . y) >> antinoise_shift is in the units of e */
    int32_t primary_shift;    /* (primary . x) >> primary_shift is in the units of e */
    int32_t feedback_shift;   /* (feedback . y) >> feedback_shift is in the units of x */
    int32_t whitened_shift;   /* after the first pass through `whitening` */
    int32_t direction_shift;  /* after the second */
    int32_t least_energy;     /* fixed point: below this energy, the direction is mostly rounding and is not followed */
    int32_t limiter_attack;   /* log: the most that one clipped sample turns the output down; 0 for a clip alone */
    int32_t limiter_release;  /* Q8 of a log: how much faster it comes up again in each tick than in the last */
    int32_t effort_taps;      /* length of `effort`; needs `compensate` */
    int32_t microphones;      /* not 0: the general loop runs. The rest, up to `fitting_cycles`, are for it alone. */
    int32_t loudspeakers;
    int32_t references;
    int32_t structure;        /* 0: feedforward; 1: feedback, with no references; 2: hybrid */
    int32_t unheard_level;    /* the mean |e| that the supervisor expects beyond what `primary` predicts */
    int32_t decimation;       /* not 0: the controller takes one sample in this many, and every length and time is its own */
    int32_t resampling_taps;  /* half the length of `resampling`: a multiple of `decimation` */
    int32_t decimator_shift;  /* after the first half */
    int32_t interpolator_shift; /* after the second */
    int32_t tracking;         /* 1: follow the paths in service */
    int32_t least_level;      /* the tracker does not learn while the inputs' mean size is less, in 1/256 of a bit */
    int32_t probe_level;      /* log: the probe's usual size beside its input */
    int32_t fitting_taps;     /* taps that the tracker fits in one piece, while the controller rests */
    int32_t fitting_pieces;   /* such pieces in a sample */
    int32_t fitting_cycles;   /* the most updates of each tap in one relearning */
    int32_t block_update;     /* 1: visit most weights in one sample of four. Needs 8 taps, and no `decimation`. */
    int32_t coarse_step;      /* 1: size each step roughly, and so quickly. Needs `normalise` and `scale_rate`. */
} fxhekm_params;

/* Counts since init(). They wrap. */
typedef struct {
    uint32_t gated;       /* samples whose error the gate rejected */
    uint32_t limited;     /* outputs clipped or turned down */
    uint32_t saturations; /* internal values that saturated */
    uint32_t trips;       /* times the supervisor muted the output */
} fxhekm_counters;

/* Whenever the tracker is not watching, the controller is muted. */
typedef enum {
    FXHEKM_WATCHING,
    FXHEKM_LISTENING, /* in silence, for dead microphones */
    FXHEKM_LEARNING,  /* with the probe */
    FXHEKM_INSTALLING,
    FXHEKM_STOPPED /* every loudspeaker is dead, or every microphone */
} fxhekm_phase;

typedef struct {
    int32_t phase;
    int32_t dead_loudspeakers, dead_microphones; /* a bit for each */
    int32_t learnt;                              /* times the controller has started again with new paths */
    int32_t stretch;                             /* Q20: how much faster sound travels than when they were learnt */
} fxhekm_tracking_status;

/* The arrays of a configuration, in order. */
typedef enum {
    FXHEKM_TABLE,
    FXHEKM_WEIGHTS,
    FXHEKM_SECONDARY,
    FXHEKM_PRIMARY,
    FXHEKM_FEEDBACK,
    FXHEKM_WHITENING,
    FXHEKM_EFFORT,
    FXHEKM_RESAMPLING,
    FXHEKM_ARRAYS
} fxhekm_array;

/* The controller's inputs: the references, and then with feedback control the noise at each microphone. */
#define FXHEKM_INPUTS(structure, references, microphones) ((references) + ((structure) ? (microphones) : 0))

/* Stages that are linked only where a configuration names them. */
typedef struct fxhekm_q_loop fxhekm_q_loop;
typedef struct fxhekm_q_tracker fxhekm_q_tracker;
typedef struct fxhekm_f32_loop fxhekm_f32_loop;
typedef struct fxhekm_f32_tracker fxhekm_f32_tracker;
extern const fxhekm_q_loop fxhekm_q_block_loop, fxhekm_q_general_loop, fxhekm_q_general_block_loop, fxhekm_q_decimated_loop;
extern const fxhekm_f32_loop fxhekm_f32_block_loop, fxhekm_f32_general_loop, fxhekm_f32_general_block_loop, fxhekm_f32_decimated_loop;
extern const fxhekm_q_tracker fxhekm_q_path_tracker;
extern const fxhekm_f32_tracker fxhekm_f32_path_tracker;

/* Fixed point: 16-bit samples, 32-bit weights. The absolute values of each int16 filter sum to 65535 at most.
 *
 * With several channels the filters follow each other: weights[loudspeaker][input], secondary[microphone][loudspeaker],
 * primary[microphone][reference], feedback[reference][loudspeaker] and whitening[input]. */
typedef struct {
    fxhekm_params params;
    const int32_t *table;     /* the nonlinearity, as the log of f(e) / e */
    const int32_t *weights;   /* the initial weights */
    const int16_t *secondary; /* the secondary-path estimate */
    const int16_t *primary;   /* the primary-path estimate, from which the supervisor predicts the noise */
    const int16_t *feedback;  /* the loudspeaker-to-reference estimate, from a delay of one sample on */
    const int16_t *whitening;
    const int16_t *effort;     /* one period of the noise that penalises effort */
    const int16_t *resampling; /* the filters round a decimating controller */
    const fxhekm_q_loop *loop; /* with `microphones` or `block_update` */
    const fxhekm_q_tracker *tracker; /* with `tracking` */
} fxhekm_q_config;

/* Float32: the same, with full scale at 1.0. */
typedef struct {
    fxhekm_params params;
    const int32_t *table;
    const float *weights;
    const float *secondary;
    const float *primary;
    const float *feedback;
    const float *whitening;
    const float *effort;
    const float *resampling;
    const fxhekm_f32_loop *loop;
    const fxhekm_f32_tracker *tracker;
} fxhekm_f32_config;

#include "fxhekm_sizes.h"
#include "fxhekm_state.h"

typedef int64_t fxhekm_q_sum;
#define FXHEKM_T(name) fxhekm_q_##name
#define FXHEKM_SAMPLE int16_t
#define FXHEKM_WORD int32_t
#include "fxhekm_format_state.h"

typedef float fxhekm_f32_sum;
#define FXHEKM_T(name) fxhekm_f32_##name
#define FXHEKM_SAMPLE float
#define FXHEKM_WORD float
#include "fxhekm_format_state.h"

/* The 32-bit words of working memory that init() needs, as a constant expression. The generated
 * fxhekm_config.h widens these for a design that needs the general loop. */
#define FXHEKM_Q_WORDS(taps, secondary_taps, primary_taps, feedback_taps, whitening_taps) \
    FXHEKM_WORDS_(2, taps, secondary_taps, primary_taps, feedback_taps, whitening_taps)
#define FXHEKM_F32_WORDS(taps, secondary_taps, primary_taps, feedback_taps, whitening_taps) \
    FXHEKM_WORDS_(1, taps, secondary_taps, primary_taps, feedback_taps, whitening_taps)

#define FXHEKM_GENERAL_WORDS(T, per_word, structure, j, k, m, taps, secondary, primary, feedback, whitening, resampling, tracking) \
    (FXHEKM_GENERAL_WORDS_(T, per_word, j, k, m, FXHEKM_INPUTS(structure, j, m), taps, secondary, primary, feedback, whitening) + \
     FXHEKM_DECIMATOR_WORDS_(T, per_word, j, k, m, resampling) + \
     ((tracking) ? FXHEKM_TRACKING_WORDS_(T, per_word, j, k, m, secondary, primary, feedback) : 0))

/* The length of an array, or -1 if the lengths and channels in `params` are out of range. */
int32_t fxhekm_items(const fxhekm_params *params, fxhekm_array array);

/* Of a state, `counters` and `weights` are yours to read. */
typedef struct fxhekm_q_state fxhekm_q;
typedef struct fxhekm_f32_state fxhekm_f32;

/* Whether `config` is safe to run: every value in range, so that no input can cause undefined behaviour. */
bool fxhekm_q_valid(const fxhekm_q_config *config);
/* Start from rest. `config` must be valid, and stay as it is while `state` is in use. */
void fxhekm_q_init(fxhekm_q *state, const fxhekm_q_config *config, int32_t *memory);
/* The anti-noise for reference sample `x`, in a time that does not depend on any length. */
int16_t fxhekm_q_output(fxhekm_q *state, int16_t x);
/* Learn from error sample `e`, and prepare the next output. */
void fxhekm_q_adapt(fxhekm_q *state, int16_t e);
/* Whether the supervisor is holding the output at zero. */
bool fxhekm_q_muted(const fxhekm_q *state);
/* What the tracker is doing: all 0 without one. */
const fxhekm_tracking_status *fxhekm_q_tracking(const fxhekm_q *state);
/* The configuration with the paths that the tracker has now, and their shifts and `log_step`. Copy it only while the
 * tracker is watching. */
const fxhekm_q_config *fxhekm_q_config_in_use(const fxhekm_q *state);
/* The same two calls for any number of channels, with one sample of each. Feedback control does not read `x`. */
void fxhekm_q_output_frame(fxhekm_q *state, const int16_t *x, int16_t *y);
void fxhekm_q_adapt_frame(fxhekm_q *state, const int16_t *e);
/* For a configuration made at run time: the words of memory that valid `params` need, and naming the stages that they
 * use. The second links every stage. */
int32_t fxhekm_q_memory_words(const fxhekm_params *params);
void fxhekm_q_link_stages(fxhekm_q_config *config);

bool fxhekm_f32_valid(const fxhekm_f32_config *config);
void fxhekm_f32_init(fxhekm_f32 *state, const fxhekm_f32_config *config, float *memory);
float fxhekm_f32_output(fxhekm_f32 *state, float x);
void fxhekm_f32_adapt(fxhekm_f32 *state, float e);
bool fxhekm_f32_muted(const fxhekm_f32 *state);
const fxhekm_tracking_status *fxhekm_f32_tracking(const fxhekm_f32 *state);
const fxhekm_f32_config *fxhekm_f32_config_in_use(const fxhekm_f32 *state);
void fxhekm_f32_output_frame(fxhekm_f32 *state, const float *x, float *y);
void fxhekm_f32_adapt_frame(fxhekm_f32 *state, const float *e);
int32_t fxhekm_f32_memory_words(const fxhekm_params *params);
void fxhekm_f32_link_stages(fxhekm_f32_config *config);

#ifdef __cplusplus
}
#endif

#endif
