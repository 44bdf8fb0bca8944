/* The closed loop in fixed point. */
#include "fxhekm_q.c"

#define FULL_SCALE 32768.0
#include "loop.h"

static inline int16_t store(double value) { return (int16_t)((int32_t)between(value + 32768.5, 0, 65535) - 32768); }
