/* An unbroken run of samples, through a ring in the board's spare RAM. The interrupt fills it and the host drains it.
 * If the host falls behind, the capture ends rather than lose a sample. */
#ifndef FXHEKM_CAPTURE_H
#define FXHEKM_CAPTURE_H

#include <stdbool.h>
#include <stdint.h>

#include "samples.h"

typedef struct {
    volatile uint32_t wanted;  /* frames still to record */
    volatile uint32_t written; /* by the interrupt */
    volatile uint32_t taken;   /* by the main loop */
    uint32_t room, write_at, read_at;
    volatile sample_row *frames;
} capture_ring;

extern capture_ring capture;

/* Empty the ring, and record the next `count` frames. Lock out the interrupt first, if it is running. */
void capture_start(uint32_t count);
/* Move up to `count` frames to `bytes`, and return the place after them. */
uint8_t *capture_take(uint8_t *bytes, uint32_t count);

ROW_STEP void capture_record(const sample_row *row)
{
    uint32_t wanted = capture.wanted;
    if (!wanted) {
        return;
    }
    uint32_t written = capture.written, at = capture.write_at;
    if (written - capture.taken == capture.room) {
        capture.wanted = 0;
        return;
    }
    volatile sample_row *frame = capture.frames + at;
    EACH(c, 0, CHANNELS) {
        frame->at[c] = row->at[c];
    }
    capture.write_at = at + 1 == capture.room ? 0 : at + 1;
    capture.written = written + 1;
    capture.wanted = wanted - 1;
}

#endif
