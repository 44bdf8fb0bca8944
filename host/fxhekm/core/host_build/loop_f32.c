/* The closed loop in float32. */
#include "fxhekm_f32.c"

#define FULL_SCALE 1.0
#include "loop.h"

static inline float store(double value) { return FXHEKM_USUALLY(fabs(value) < 1e30) ? (float)value : value > 0 ? 1e30f : -1e30f; }
