/* The controller and the serial protocol, for a program that has audio input and output of its own.
 *
 * Call begin() once, poll() from the main loop, and block() from the audio callback. The callback may interrupt the
 * main loop or run on another core: neither ever waits for the other. docs/guides/library.md explains the rest.
 */
#ifndef FXHEKM_AGENT_H
#define FXHEKM_AGENT_H

#include "fxhekm_config.h"

#ifdef __cplusplus
extern "C" {
#endif

#define FXHEKM_INPUT_CHANNELS (FXHEKM_REFERENCES + FXHEKM_MICROPHONES)
#define FXHEKM_OUTPUT_CHANNELS FXHEKM_LOUDSPEAKERS
#define FXHEKM_STORAGE_PAGE 256u

/* Your board. Start from all zeros: only `read` and `write` are needed. */
typedef struct {
    /* The byte stream to the host. Only poll() calls these. */
    int (*read)(void);           /* the next byte, or -1 if none has arrived */
    bool (*write)(uint8_t byte); /* false if there is no room yet; or it may wait for room */

    const char *name;        /* what the host calls this board */
    uint32_t sample_rate_hz; /* of the converters, which must be the design's; 0 if there are none, for lockstep alone */
    uint8_t adc_bits;        /* 0 for 16 */
    uint8_t dac_bits;

    /* RAM for recordings, on a 4-byte boundary, at 2 bytes a sample for each input and output. Without it there is no
     * `identify` and no self-test. */
    void *spare;
    uint32_t spare_bytes;

    /* A counter that wraps at 2^32, from which the host tells the load and the overruns. Only block() calls it. */
    uint32_t (*cycles)(void);
    uint32_t cycles_hz;

    /* Two slots for a saved calibration, one after the other, that can be read at `storage`. Only poll() calls the
     * functions, and only while the output is silent. Each returns whether it succeeded. */
    const uint8_t *storage;
    uint32_t slot_bytes;
    bool (*erase)(uint32_t slot); /* to 0xFF */
    bool (*program)(uint32_t slot, uint32_t offset, const uint8_t *page); /* FXHEKM_STORAGE_PAGE bytes */
} fxhekm_board;

/* Takes a copy of `board`. Until then, block() gives silence. */
void fxhekm_agent_begin(const fxhekm_board *board);

/* Serve the host. False when there is nothing to do until a byte arrives or a block has run. */
bool fxhekm_agent_poll(void);

/* A frame of `inputs` is the references and then the error microphones, and a frame of `outputs` the loudspeakers.
 * Full scale is 32768. Every output is written, and the two arrays must not overlap. */
void fxhekm_agent_block(const int16_t *inputs, int16_t *outputs, uint32_t frames);

/* From the audio callback, before block(): the driver has lost samples. The host hears of it as an overrun. */
void fxhekm_agent_dropout(void);

/* Whether block() is doing more than giving silence. Safe from anywhere. */
bool fxhekm_agent_sampling(void);

#ifdef __cplusplus
}
#endif

#endif
