/* How a board with three inputs and two outputs shares them out. The first reference and the first error microphone
 * keep their pins in every design, so that adding a channel moves no wire. */
#ifndef FXHEKM_BOARD_CHANNELS_H
#define FXHEKM_BOARD_CHANNELS_H

#include "samples.h"

#define ALL_WIRED (FXHEKM_REFERENCES + FXHEKM_MICROPHONES <= 3 && FXHEKM_LOUDSPEAKERS <= 2)
#define USES_THIRD_INPUT (ALL_WIRED && (FXHEKM_REFERENCES > 1 || FXHEKM_MICROPHONES > 1))
#define USES_SECOND_OUTPUT (ALL_WIRED && FXHEKM_LOUDSPEAKERS > 1)

static inline uint32_t reference_input(uint32_t reference) { return reference ? 2u : 0u; }
static inline uint32_t error_input(uint32_t microphone) { return microphone < 2u ? microphone + 1u : 0u; }

/* Which of `count` channels a call to the port is for. With one channel it costs nothing. */
static inline uint32_t take_turn(uint32_t *next, uint32_t count)
{
    if (count < 2u) {
        return 0;
    }
    const uint32_t turn = *next;
    *next = turn + 1u == count ? 0u : turn + 1u;
    return turn;
}

#endif
