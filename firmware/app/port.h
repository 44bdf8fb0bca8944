/* Everything the application needs from a board, and the two functions it offers in return. */
#ifndef FXHEKM_PORT_H
#define FXHEKM_PORT_H

#include <stdbool.h>
#include <stdint.h>

#define PORT_CLOCK_FALLBACK 1u /* the crystal or the PLL did not start; cpu_hz is what runs instead */
#define PORT_WATCHDOG_RESET 2u /* the last reset came from the watchdog */
#define PORT_ALL_CHANNELS 16u  /* it has a converter for each channel of the built design; without this, one of each */

#define PORT_STORAGE_PAGE 256u

typedef struct {
    const char *board;
    uint32_t cpu_hz;
    uint32_t flags;
    uint32_t slot_bytes; /* the size of each of the two storage slots */
    uint8_t adc_bits;    /* 0 if it has no converters, and so neither live mode nor the probe */
    uint8_t dac_bits;
    /* RAM that the image and its stack leave unused, on a 4-byte boundary and not cleared. Captures and the self-test
     * go there, 2 bytes a sample for each channel, so give all there is. */
    void *spare;
    uint32_t spare_bytes;
} port_info;

/* The board calls app_main() once its clocks and serial port run and its output is silent. It never returns. */
void app_main(void);
/* The board calls app_sample() once a sample period, from an interrupt that pre-empts everything else. */
void app_sample(void);

const port_info *port_describe(void);

/* Neither call blocks. The board buffers at least 1024 received bytes while the application is busy. */
int port_serial_read(void);           /* the next byte, or -1 */
bool port_serial_write(uint8_t byte); /* false when there is no room yet */

/* The main loop has nothing to do until a byte arrives or a sample has run. May return at any time. It must not let
 * the watchdog expire while sampling is stopped: either return within 100 ms, or feed it. */
void port_idle(void);

/* Start calling app_sample(), and return the period in CPU cycles, or 0 if the rate cannot be made.
 * With `converters`, each call follows a conversion of the microphones. */
uint32_t port_sampling_start(uint32_t rate_hz, bool converters);
/* Stop, and silence the output. Safe from app_sample(), and when already stopped. */
void port_sampling_stop(void);

/* For app_sample(), in this order. Samples are signed and left-justified: full scale is 32768 at any resolution.
 * The first three are called once for each of FXHEKM_REFERENCES (which may be 0), FXHEKM_LOUDSPEAKERS and
 * FXHEKM_MICROPHONES, from the first channel up. */
int16_t port_read_reference(void);
void port_write_output(int16_t y); /* rounds to the converter's resolution */
int16_t port_read_error(void);
uint32_t port_sample_cycles(void); /* CPU cycles since this sample's timer event */
bool port_sample_overran(void);    /* the next timer event has already happened */

/* Hold off app_sample() for a few instructions. Not nested. */
void port_lock(void);
void port_unlock(void);

/* Once started, the watchdog resets the board unless it is fed every 250 ms. Storage calls take care of it. Starting
 * it again, and feeding it before it starts, are harmless. */
void port_watchdog_start(void);
void port_watchdog_feed(void);

/* Two flash slots that erase to 0xFF independently. Erase and program only while sampling is stopped. */
const uint8_t *port_storage(uint32_t slot);
bool port_storage_erase(uint32_t slot);
bool port_storage_program(uint32_t slot, uint32_t offset, const uint8_t page[PORT_STORAGE_PAGE]);

#endif
