/* The tracker's state, visible only so that callers can allocate it. fxhekm_format_state.h includes this once for each
 * number format. */
#ifndef FXHEKM_TRACKING_STATE_H
#define FXHEKM_TRACKING_STATE_H

#define FXHEKM_PREDICTOR_TAPS 15
#define FXHEKM_TRACKING_LAG 256 /* the most samples for which the tracker reads a window after it was current */

/* How the models fit one microphone. Levels are logs, beside the predicted noise. */
typedef struct {
    int32_t count, in_phase, quadrature, mismatch, residual; /* sums over this window */
    bool moved, clipped;                                     /* some error in it was not 0; the output was at its limit */
    int32_t windows;                                         /* since control began, as far as that matters */
    int32_t tolerance;                                       /* the mismatch that the models have when they are right */
    int32_t usual, recent, worst;                            /* residuals: while they were right, of late, and since the doubt began */
    int32_t patience;                                        /* windows in a row of a loss that does not lessen */
    int32_t doubt;                                           /* windows of evidence that they are wrong */
} fxhekm_watch;

/* One kind of path: the secondary, the primary or the feedback. */
typedef struct {
    int32_t shift;    /* as configured */
    int32_t exponent; /* the taps in use are the model's, divided by 2 to this */
    int32_t widest;   /* of its filters in this pass */
} fxhekm_kind;

/* One microphone, error or reference, as the sum of its filters. Levels are as in fxhekm_supervisor. */
typedef struct {
    uint32_t instant, before; /* the sample being fitted, and the last one */
    int32_t median;           /* log: of the misfit, beside the inputs */
    int32_t level, misfit;
} fxhekm_row;

#define FXHEKM_TRACKING_WORDS_(T, per_word, j, k, m, secondary, primary, feedback)                                     \
    (FXHEKM_STRUCT_WORDS_(T##_tracker_state, 1) + FXHEKM_STRUCT_WORDS_(fxhekm_watch, m) +                              \
     FXHEKM_STRUCT_WORDS_(T##_target, (m) + (j)) + FXHEKM_STRUCT_WORDS_(T##_model, (m) * ((k) + (j)) + (j) * (k)) +    \
     FXHEKM_STRUCT_WORDS_(T##_history, (j) + (k)) + 3 + (k) * ((m) * (secondary) + (j) * (feedback)) +                 \
     ((per_word) + 1) * ((m) * ((k) * (secondary) + (j) * (primary)) + (j) * (k) * (feedback)) / (per_word) +          \
     ((m) + (j) + 1) * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_PREDICTOR_TAPS + 1) +                                    \
     (j) * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_LAGGED_(primary)) +                                                  \
     (k) * FXHEKM_HISTORY_WORDS_(per_word, FXHEKM_LAGGED_(FXHEKM_MAX_(secondary, feedback))) +                         \
     FXHEKM_INPUT_LAGS_(per_word, j, k, m))
#define FXHEKM_LAGGED_(taps) FXHEKM_ROUND_UP_((taps) + FXHEKM_TRACKING_LAG + 1, 2)
#define FXHEKM_INPUT_LAGS_(per_word, j, k, m) (((j) + (k) + (m)) * 2 * FXHEKM_TRACKING_LAG / (per_word))

#endif

/* One filter of one path. */
typedef struct {
    FXHEKM_WORD *taps;        /* as the fit moves them */
    FXHEKM_WORD *mean;        /* of those, over its later part; for a primary path, the same array */
    FXHEKM_SAMPLE *live;      /* as the loop uses them */
    FXHEKM_T(path) *path;     /* the loop's own copy of those, if it has one */
    const FXHEKM_T(history) *raw, *white;
    int32_t count, kind;
    int32_t row, loudspeaker; /* what it is heard at, and what drives it: -1 for a reference */
    int32_t size;             /* the sum of |live| */
    int32_t level;            /* of its output, while learning */
} FXHEKM_T(model);

typedef struct {
    fxhekm_row row;
    FXHEKM_T(history) raw;
    FXHEKM_WORD gains[2]; /* still to apply: to the filters of the references, and of the loudspeakers */
} FXHEKM_T(target);

/* The prefiltered references, or outputs. */
typedef struct {
    FXHEKM_T(energy) energy;
    int32_t taps, channels;
    int32_t log_count;   /* of the samples in that energy */
    int32_t power, peak; /* logs: of one sample, now and of late */
} FXHEKM_T(source);

typedef struct {
    fxhekm_tracking_status status;
    FXHEKM_T(config) config;
    fxhekm_watch *watches;
    FXHEKM_T(target) *targets;     /* the microphones, then the references */
    FXHEKM_T(model) *models, *end; /* in the order of their targets */
    FXHEKM_T(history) *white;      /* of the references, then of the loudspeakers */
    fxhekm_kind kinds[3];
    int32_t log_step;              /* as configured */
    int32_t pieces[FXHEKM_STAGES]; /* the loop's, while it controls */
    int32_t calm, strikes;         /* ticks since the last relearning, and how many have come in quick succession */
    int32_t ticks;                 /* of this phase */
    uint32_t limited;              /* the loop's count, a tick ago */
    int32_t mismatch;              /* its level at the supervisor's instants */
    bool foreseen;                 /* the models explained the error when the loudspeakers last played */
    int32_t predicted;             /* the level of the predicted noise, over seconds */
    int32_t howl;                  /* ticks of evidence of a howl */
    int32_t strain;                /* ticks of evidence that a feedback controller plays to no effect */
    bool fitted;                   /* the paths in use come from a whole fit */
    bool odd;                      /* this rest has had an odd number of samples */
    fxhekm_counters counters;      /* its own, so that the fit's saturations do not count against the controller */
    FXHEKM_WORD before, turn;      /* the error a sample before the supervisor's instant, and its change across it */
    struct {
        const FXHEKM_T(model) *model; /* none between instants */
        int32_t taps;                 /* in a sample */
        int32_t tap, age, mismatch;
        FXHEKM_WORD running;
        FXHEKM_T(sum) moment;
        int32_t sum, count, agreement, needed;
    } slope;
    struct {
        FXHEKM_T(model) *model;
        FXHEKM_T(source) sources[2];
        uint32_t now, fresh;                /* samples, and the first that went through the present prefilter */
        int32_t tap;
        FXHEKM_T(sum) sum;
        FXHEKM_WORD misfit, target;
        int32_t log_taps;                   /* of one target: so many cycles are a time constant of the full step */
        int32_t round, log_round;           /* that, or if it is less, long enough for the levels to follow */
        int32_t cycles, log_step, beat;     /* `beat` counts cycles too, since the probe's level last changed */
        int32_t stage, began;               /* `began` is the cycle at which it did */
        int32_t votes[FXHEKM_MAX_CHANNELS]; /* for each loudspeaker, that the old paths have the right sign */
        bool excited, explained;
    } fit;
    struct {
        FXHEKM_T(model) *model;
        int32_t tap, size;
        int32_t passes;          /* still to make */
        int32_t owed, paid;      /* cycles whose rounding this pass repays, and all repaid */
        int32_t averaged, share; /* passes so far in the mean, and this one's part of it in Q15; 0 for all */
        bool seeding;            /* this pass starts the models from the filters in use */
        int32_t kept, flipped;   /* then: a bit for each loudspeaker whose filters it keeps, and turns over */
        int32_t heard;           /* a bit for each loudspeaker that some microphone hears */
    } install;
    struct {
        FXHEKM_WORD predictor[FXHEKM_PREDICTOR_TAPS];
        FXHEKM_T(history) probe;
        FXHEKM_SAMPLE last;
        int32_t level, missed; /* of the inputs, and of what it fails to predict */
        int32_t loudest;       /* the recent peak of that level */
        int32_t bits;          /* of gain, to make up for what it takes away */
    } prefilter;
    struct {
        uint32_t signs;
        int32_t level, place, stride, delay, input, rest;
        int32_t bare; /* the error's level before it began */
        bool second;  /* this bump is the second of a pair */
    } probe;
} FXHEKM_T(tracker_state);
