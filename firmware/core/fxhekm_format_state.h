/* The state of the stages that hold samples, visible only so that callers can allocate it. fxhekm.h includes this once
 * for each number format, with FXHEKM_T(name) giving that format's names, and FXHEKM_SAMPLE and FXHEKM_WORD its types. */

/* Holds each sample twice, `length` apart, so that the newest `length` are always in a row. */
typedef struct {
    FXHEKM_SAMPLE *newest;
    FXHEKM_SAMPLE *start;
    int32_t length;
} FXHEKM_T(history);

typedef struct {
    int32_t quarter; /* of the tail; 0 for a plain sum of products */
    const FXHEKM_SAMPLE *tail;
    FXHEKM_WORD *stages;
    const FXHEKM_SAMPLE *taps;
    int32_t count;
} FXHEKM_T(path);

typedef struct {
    FXHEKM_T(history) whitened, direction;
    FXHEKM_WORD *head_sums; /* the newest whitening_taps of the direction, which are still growing */
    FXHEKM_SAMPLE *head;
} FXHEKM_T(whitener);

typedef struct {
    FXHEKM_WORD limit;
    FXHEKM_WORD clipped; /* this sample's output before the clip, or 0 */
    int32_t cut;         /* log: how far the output is turned down */
    int32_t rest;        /* ticks since it was last turned down */
    int32_t calm;        /* ticks since it last reached half the limit */
} FXHEKM_T(limiter);

/* The two filters of the supervisor, summed a piece at a time for one instant. */
typedef struct {
    const FXHEKM_SAMPLE *taps, *samples, *xs;
    int32_t count; /* taps still to sum of this filter */
    int32_t room;  /* samples left for them in this tick */
    FXHEKM_WORD *sum;
    FXHEKM_WORD antinoise, noise;
    FXHEKM_SAMPLE error;
} FXHEKM_T(glance);

/* The plain loop: one reference, one loudspeaker and one microphone. What each sample needs comes first, where a
 * short instruction reaches it. */
struct FXHEKM_T(state) {
    fxhekm_counters counters;
    FXHEKM_WORD *weights;
    FXHEKM_WORD bias;      /* to take off the next reference sample: the echo and the offset */
    FXHEKM_WORD partial;   /* the next output, less its newest tap */
    FXHEKM_WORD threshold; /* a larger output goes through the limiter */
    int32_t shift, half;   /* fixed point: output_shift, and what makes it round */
    const FXHEKM_T(config) *config;
    void (*adapt)(struct FXHEKM_T(state) *state, FXHEKM_SAMPLE e); /* the quickest that has the design's stages */
    void (*learn)(struct FXHEKM_T(state) *state, FXHEKM_SAMPLE e); /* the same, less the DC blockers */
    struct FXHEKM_T(general) *general; /* if the general loop runs, in place of all that follows */
    FXHEKM_WORD echo;                  /* the loudspeaker's share of the next reference sample */
    FXHEKM_WORD x_offset, e_offset;
    FXHEKM_SAMPLE x, y, e;
    int32_t gate; /* log_gate, or below every level while adaptation rests */
    int32_t wait; /* samples until the next chore */
    void (*chore)(struct FXHEKM_T(state) *state);
    FXHEKM_T(history) xs;
    int32_t to_filtered; /* from the newest x to the newest x' */
    FXHEKM_T(energy) energy;
    fxhekm_step step;
    FXHEKM_T(whitener) whitener;
    FXHEKM_T(path) x_path, y_path, echo_path;
    FXHEKM_T(limiter) limiter;
    bool limiting;  /* it has clipped, or has the output turned down */
    FXHEKM_WORD withheld; /* the sound that it keeps back then */
    int32_t dither; /* the place in `effort` */
    FXHEKM_T(glance) glance;
    int32_t verdict;
    fxhekm_upkeep upkeep;
    fxhekm_supervisor supervisor;
    int32_t hold, settle;
    FXHEKM_WORD gains[5], ahead[5], intended_ahead[5], intended; /* see fxhekm_block.h */
    fxhekm_block block;
};

/* The general loop. Its inputs are the references, and then with feedback control each microphone's noise. */
typedef struct {
    FXHEKM_T(history) xs;
    FXHEKM_WORD echo, offset;
    FXHEKM_WORD removed; /* the echo that was taken off `x` */
    FXHEKM_SAMPLE x;
} FXHEKM_T(input);

typedef struct {
    FXHEKM_T(history) ys;
    FXHEKM_T(limiter) limiter;
    FXHEKM_T(sum) sum;   /* of the next output, so far */
    FXHEKM_WORD partial; /* the next output, less its newest taps */
    FXHEKM_WORD ahead[5]; /* with the update in blocks */
    FXHEKM_WORD probe;   /* the tracker's, added to the next output */
    FXHEKM_SAMPLE y;
    FXHEKM_SAMPLE played; /* with decimation: the next fast sample */
} FXHEKM_T(loudspeaker);

typedef struct {
    fxhekm_step step;
    struct FXHEKM_T(link) *links; /* one from each loudspeaker */
    FXHEKM_T(input) *estimate;    /* with feedback control: the input that is its noise */
    FXHEKM_WORD offset;
    FXHEKM_WORD heard;      /* the estimate of the anti-noise here, if any stage needs it */
    FXHEKM_SAMPLE e;        /* less its offset */
    FXHEKM_SAMPLE accepted; /* the last error that the gate let through */
} FXHEKM_T(microphone);

/* From one loudspeaker to one microphone. */
typedef struct FXHEKM_T(link) {
    FXHEKM_T(path) path;
    const FXHEKM_T(history) *ys;
    FXHEKM_T(sum) intended; /* weights . x' */
    FXHEKM_WORD heard, withheld;
    FXHEKM_WORD gains[5]; /* this sample's; with the update in blocks, the last few */
    FXHEKM_WORD ahead[5]; /* with that: weights . x' to come */
} FXHEKM_T(link);

/* From one loudspeaker to one reference. */
typedef struct {
    FXHEKM_T(path) path;
    const FXHEKM_T(history) *ys;
    FXHEKM_T(input) *input;
} FXHEKM_T(echo);

/* One input through one link: a filtered reference. */
typedef struct {
    FXHEKM_T(path) path;
    FXHEKM_T(history) filtered;
    FXHEKM_T(whitener) whitener;
    const FXHEKM_T(history) *xs;
    const FXHEKM_SAMPLE *whitening;
    FXHEKM_T(link) *link;
    FXHEKM_WORD *weights;
    const FXHEKM_T(history) *direction; /* `filtered`, or the whitener's */
    FXHEKM_T(loudspeaker) *output; /* its loudspeaker, if this is the last branch to move these weights */
    int32_t dither;
    FXHEKM_WORD sum; /* of its path, in this sample */
} FXHEKM_T(branch);

typedef struct FXHEKM_T(general) {
    const FXHEKM_T(config) *config; /* the caller's, or the tracker's copy */
    const FXHEKM_T(loop) *loop;
    fxhekm_counters *counters;
    FXHEKM_WORD *weights;
    int32_t input_count, weight_count;
    FXHEKM_T(input) *inputs;
    FXHEKM_T(loudspeaker) *loudspeakers;
    FXHEKM_T(microphone) *microphones;
    FXHEKM_T(link) *links;      /* [microphone][loudspeaker] */
    FXHEKM_T(echo) *echoes;     /* [reference][loudspeaker] */
    FXHEKM_T(branch) *branches; /* [loudspeaker][input][microphone] */
    fxhekm_schedule schedule;
    FXHEKM_T(energy) energy;
    int32_t log_energy;
    bool moving, resting; /* whether this sample may move the weights, and whether a rest is why not */
    bool limiting;        /* some output of this sample went through its limiter */
    bool blind;           /* the tracker is changing the secondary path, so what comes through it is 0 */
    int32_t phase;                           /* of the tick */
    int32_t watched, path, tap;              /* the supervisor's microphone, and how far its filters have got */
    FXHEKM_WORD so_far, antinoise, noise;    /* their sums */
    FXHEKM_SAMPLE error;
    int32_t verdict;
    fxhekm_upkeep upkeep;
    fxhekm_supervisor supervisor;
    int32_t hold, settle;
    FXHEKM_T(history) *resampled; /* with decimation: of each reference, microphone and loudspeaker */
    int32_t fast_phase, phase_taps;
    fxhekm_tracking_status *tracking; /* the start of the tracker's state */
    fxhekm_block block;
} FXHEKM_T(general);

struct FXHEKM_T(loop) {
    int32_t kind; /* FXHEKM_GENERAL and the like */
    FXHEKM_WORD *(*init)(struct FXHEKM_T(state) *state, FXHEKM_WORD *memory); /* returns the memory left */
    void (*output)(FXHEKM_T(general) *general, const FXHEKM_SAMPLE *x, FXHEKM_SAMPLE *y);
    void (*adapt)(FXHEKM_T(general) *general, const FXHEKM_SAMPLE *e);
};

struct FXHEKM_T(tracker) {
    /* Before the paths are laid out. It sets its stage's pieces and cost, and returns the memory left. */
    FXHEKM_WORD *(*init)(FXHEKM_T(general) *general, FXHEKM_WORD *memory);
    void (*work)(FXHEKM_T(general) *general, int32_t piece);
};

#include "fxhekm_tracking_state.h"

#undef FXHEKM_T
#undef FXHEKM_SAMPLE
#undef FXHEKM_WORD
