/* The firmware as a PortAudio callback. Whoever loads it owns the stream and all memory, and is the main loop. */
#ifndef FXHEKM_CARD_H
#define FXHEKM_CARD_H

#include <stdbool.h>
#include <stdint.h>

/* fxhekm_hil/ports/audio/card.py reads from here to the #endif, so keep it plain. */
typedef struct {
    /* The card's channel for each of the firmware's, and then for the loopback; -1 for none. */
    const int32_t *inputs, *outputs;
    uint32_t card_inputs, card_outputs; /* in a frame of the stream */
    /* The latest frames, as a ring: each has the inputs and then the outputs, as listed above. */
    int16_t *history;
    uint32_t history_frames; /* a power of two */
    uint32_t deaf_frames;    /* of exact zeros from every error microphone, after which the card is given up */
    int16_t limit;           /* of a loudspeaker's samples */
    void *spare;
    uint32_t spare_bytes;
} card_setup;

typedef struct {
    uint32_t frames;   /* since the stream began; it wraps */
    uint32_t dropouts; /* blocks in which the driver reported lost samples */
    uint32_t probe_start; /* the frame at which the last probe began */
    bool probing, deaf;
} card_state;

/* `setup` must outlast the stream. */
void card_begin(const card_setup *setup);
/* A PaStreamCallback for interleaved float32. */
int card_callback(const float *input, float *output, unsigned long frames, const void *time, unsigned long flags, void *user);

/* Serve all of `received`, and return how many bytes were put in `sent`. More may follow a block later. */
uint32_t card_serve(const uint8_t *received, uint32_t count, uint8_t *sent, uint32_t room);
card_state card_read(void);

/* Pause the firmware, play these frames of outputs, and stay silent. Not while `probing`. */
void card_probe(const int16_t *frames, uint32_t count);
/* Run the firmware, with its outputs `delay` frames late. If `cancelling`, even a silent card must hear something. */
void card_resume(uint32_t delay, bool cancelling);
/* For good, from the next block. */
void card_silence(void);

#endif
