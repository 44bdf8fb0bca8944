/* The board as a library on this computer. Whoever loads it supplies the world, and makes its time pass. */
#ifndef FXHEKM_HOST_H
#define FXHEKM_HOST_H

#include <stdbool.h>
#include <stdint.h>

/* fxhekm_hil/ports/emulators/host.py reads from here to the #endif, so keep it plain. */
typedef struct {
    void (*restart)(void); /* the converters have started */
    void (*reference)(int16_t *x, int references); /* begins each sample */
    void (*error)(const int16_t *y, int loudspeakers, int16_t *e, int microphones);
    bool (*erase)(uint32_t slot);
    bool (*program)(uint32_t slot, uint32_t offset, const uint8_t *page);
    const uint8_t *flash; /* both slots */
    uint32_t slot_bytes;
    void *spare;
    uint32_t spare_bytes;
    uint8_t adc_bits, dac_bits;
} host_world;

/* `world` must outlast the board. */
void host_boot(const host_world *world);
/* Serve all of `received`, run up to `samples` sample periods, and return how many bytes were put in `sent`. Any that
 * did not fit are lost. */
uint32_t host_run(const uint8_t *received, uint32_t count, uint8_t *sent, uint32_t room, uint32_t samples);
bool host_sampling(void);

#endif
