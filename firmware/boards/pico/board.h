/* What the parts of the Raspberry Pi Pico port share. docs/boards/pico.md shows the pins. */
#ifndef PICO_BOARD_H
#define PICO_BOARD_H

#include "port.h"
#include "registers.h"

#define SLOT_BYTES 0x10000u
#define LIGHT_PIN 25u

typedef struct {
    uint32_t cpu_hz;
    uint32_t reference_hz; /* clk_ref, from which the microsecond tick is divided */
    bool crystal;          /* without it, both rates are only nominal, and may be out by a factor of three */
    bool fallback;
} board_clocks;

board_clocks clocks_start(void);
void serial_start(const board_clocks *clocks);
bool serial_waiting(void); /* whether received bytes are */
void sampling_prepare(const board_clocks *clocks);
void sample_interrupt(void);
bool watchdog_prepare(void); /* stops it; true if it caused the last reset */
void watchdog_allow_ms(uint32_t milliseconds); /* until it is next fed */

/* Wait until any of `bits` is set, for 100 ms or more at 12 MHz and 10 ms or more at full speed. */
bool wait_for(const volatile uint32_t *source, uint32_t bits);
/* Take these RESETS_ blocks through a reset. One whose clock does not run stays in it, and the result is false. */
bool restart_blocks(uint32_t blocks);

#endif
