/* A made-up duct behind a made-up audio driver, in place of your hardware. */
#ifndef RIG_H
#define RIG_H

#include <stdbool.h>
#include <stdint.h>

/* Play one block of `outputs`, and meanwhile record one of `inputs`. */
void rig_exchange(const int16_t *outputs, int16_t *inputs, uint32_t frames, bool noise_on);

#endif
