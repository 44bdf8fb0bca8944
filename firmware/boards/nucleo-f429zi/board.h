/* What the parts of the NUCLEO-F429ZI port share. docs/boards/nucleo-f429zi.md shows the pins. */
#ifndef F429_BOARD_H
#define F429_BOARD_H

#include "port.h"
#include "registers.h"

#define SLOT_BYTES 0x20000u

#define PIN_OUTPUT 1u
#define PIN_ALTERNATE 2u
#define PIN_ANALOG 3u

typedef struct {
    uint32_t cpu_hz;
    uint32_t apb1_hz;      /* the USART's clock */
    uint32_t timer_shift;  /* TIM2 counts at cpu_hz >> timer_shift */
    bool fallback;
} board_clocks;

board_clocks clocks_start(void);
void serial_start(const board_clocks *clocks);
bool serial_poll(void); /* moves queued bytes along; true if received bytes are waiting */
void sampling_prepare(const board_clocks *clocks);
void sample_interrupt(void);
void watchdog_allow_ms(uint32_t milliseconds); /* changes the time-out, if the watchdog runs */

#define WATCHDOG_USUAL_MS 250u

static inline void set_field(volatile uint32_t *target, uint32_t field, uint32_t value)
{
    *target = (*target & ~field) | VALUE(field, value);
}

static inline void enable_clock(volatile uint32_t *gates, uint32_t bits)
{
    *gates |= bits;
    (void)*gates; /* a peripheral ignores writes for two bus cycles after its clock starts */
}

/* Wait until `field` holds `value`, for 100 ms or more at 16 MHz and 10 ms or more at full speed. */
static inline bool wait_for(const volatile uint32_t *source, uint32_t field, uint32_t value)
{
    for (uint32_t tries = 0; tries < 4000u; tries++) {
        if ((*source & field) == VALUE(field, value)) {
            return true;
        }
        for (uint32_t pause = 0; pause < 500u; pause++) {
            __asm__ volatile("nop");
        }
    }
    return false;
}

/* Complete every write so far before the next instruction runs. */
static inline void synchronise(void)
{
    __asm__ volatile("dsb\n\tisb" ::: "memory");
}

#endif
