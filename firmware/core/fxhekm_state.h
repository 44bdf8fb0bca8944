/* The state of the stages that are the same in both number formats, visible only so that callers can allocate it.
 * Include fxhekm.h instead. */
#ifndef FXHEKM_STATE_H
#define FXHEKM_STATE_H

/* What sets the size of each step. All are logs. */
typedef struct {
    int32_t energy;
    int32_t peak_energy;
    int32_t median;
    int32_t baseline; /* follows the median down at once, and up slowly */
    int32_t boost;
    int32_t least_energy, log_step; /* the coarse step's, as of the last tick */
} fxhekm_step;

/* Levels are running means of absolute values, in 1/256 of the error's least significant bit. */
typedef struct {
    int32_t error;     /* e */
    int32_t antinoise; /* the estimate of s * y */
    int32_t predicted; /* the estimate of p * x */
    int32_t sum;       /* e + antinoise: the noise, if the secondary path is as estimated */
    int32_t difference; /* e - antinoise: the noise, if it is inverted */
    int32_t loudest;   /* the recent peak of the noise */
    int32_t excess;    /* whole bits by which the noise exceeded its prediction at the last mute */
    int32_t harm;      /* ticks of evidence that the loudspeaker makes things worse */
    int32_t doubt;     /* ticks of a din that the loudspeaker may be causing */
    int32_t stale;     /* ticks of evidence that the plant has changed */
    int32_t calm;      /* ticks since the last trip or pardon */
    int32_t strikes;   /* recent trips */
    int32_t mute;      /* ticks of silence left */
} fxhekm_supervisor;

/* The slow walk over the weights. */
typedef struct {
    int32_t next;      /* the first weight of the next tick */
    int32_t still;     /* samples of this pass that did not move the weights */
    int32_t held;      /* samples of this pass that did not adapt because of the limiter */
    int32_t samples;   /* all samples of this pass */
    int32_t owed;      /* samples of the last pass that moved the weights */
    int32_t leak;      /* Q16, for this pass */
} fxhekm_upkeep;

/* The weights that the update in blocks visits in one sample. Both counts are even. */
typedef struct fxhekm_quarter {
    int32_t first_moved, first_direction, moved;
    int32_t first_summed, first_sample, summed;
    int32_t late; /* 1 in the second sample of a pair */
    int32_t gain; /* where this sample's is kept */
    const struct fxhekm_quarter *next;
} fxhekm_quarter;

typedef struct {
    const fxhekm_quarter *now;
    int32_t eager;  /* the first weights move in every sample, while a whitened direction is still growing there */
    int32_t direct; /* and at least those are summed in every sample */
    fxhekm_quarter quarters[4];
} fxhekm_block;

/* What a loop does, as a set. */
enum { FXHEKM_GENERAL = 1, FXHEKM_DECIMATED = 2, FXHEKM_IN_BLOCKS = 4 };

/* A sliding sum of squares in two parts, so that rounding errors leave with the samples that caused them. */
typedef struct {
    float recent, older, older_floor;
    int32_t count;
    float delta;
    float entering, leaving; /* the squares of this sample so far, with several channels */
} fxhekm_f32_energy;

/* Exact, with delta included from the start. */
typedef struct {
    uint64_t total;
    uint64_t least; /* delta and least_energy */
} fxhekm_q_energy;

/* The general loop's work in a sample, in order. */
enum {
    FXHEKM_ADMIT,
    FXHEKM_FILTER,
    FXHEKM_WHITEN,
    FXHEKM_HEAR,
    FXHEKM_INTEND,
    FXHEKM_SIZE_STEP,
    FXHEKM_TRACK,
    FXHEKM_TICK,
    FXHEKM_MOVE,
    FXHEKM_ECHO,
    FXHEKM_PREPARE,
    FXHEKM_STAGES
};

/* How far that work has got. A decimating controller does a share of it in each fast sample. */
typedef struct {
    int32_t stage, piece;
    int32_t tap;    /* of a pass over the weights */
    int32_t stride; /* the most taps in one piece of such a pass */
    int32_t credit; /* the work still to do in this fast sample, roughly in cycles */
    int32_t share;  /* of each fast sample */
    int32_t opening; /* what the first has to do besides */
    int32_t pieces[FXHEKM_STAGES], costs[FXHEKM_STAGES];
} fxhekm_schedule;

#endif
