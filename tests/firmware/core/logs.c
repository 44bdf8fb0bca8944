/* The core's logarithm and exponential, over an array. */
#include "fxhekm_log.h"

void log2_of(uint32_t *values, int32_t count)
{
    for (int32_t k = 0; k < count; k++) {
        values[k] = (uint32_t)fxhekm_log2(values[k]);
    }
}

void coarse_log2_of(uint32_t *values, int32_t count)
{
    for (int32_t k = 0; k < count; k++) {
        values[k] = (uint32_t)fxhekm_coarse_log2(values[k]);
    }
}

void mantissa_of(int32_t *logs, int32_t count)
{
    for (int32_t k = 0; k < count; k++) {
        logs[k] = fxhekm_mantissa(logs[k]);
    }
}
