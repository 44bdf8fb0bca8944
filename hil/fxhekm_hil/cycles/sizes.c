/* What a caller outside C needs to know to allocate the core's state. */
#include "fxhekm.h"

uint32_t fxhekm_q_state_bytes(void) { return sizeof(fxhekm_q); }
uint32_t fxhekm_f32_state_bytes(void) { return sizeof(fxhekm_f32); }
