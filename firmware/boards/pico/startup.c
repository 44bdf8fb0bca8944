/* From boot.S to app_main(), what happens on a fault, and the port's smallest calls. */
#include "board.h"
#include "channels.h"

#define TICK_US 1000u        /* wakes port_idle() */
#define BLINK_TICKS 128u     /* of the light, on a fallback clock */
#define REGULATOR_PIN 23u    /* high holds the regulator in PWM mode: its power-saving bursts ripple the ADC's reference */
#define LOWEST_PRIORITY 0xC0u

extern uint32_t stack_top[], bss_start[], bss_end[], ram_end[];

void start_board(void);
void fault_handler(void);
void fault_stop(void);

static port_info info = {.board = "pico", .slot_bytes = SLOT_BYTES, .adc_bits = 12, .dac_bits = 10};

static void set_alarm(void)
{
    port_lock(); /* an alarm set for a time that a sample has let pass would wait 72 minutes */
    TIMER_ALARM0 = TIMER_TIMERAWL + TICK_US;
    port_unlock();
}

static void tick_interrupt(void)
{
    static uint32_t ticks;
    TIMER_INTR = TIMER_INT_ALARM_0;
    set_alarm();
    if (info.flags & PORT_CLOCK_FALLBACK && ++ticks % BLINK_TICKS == 0) {
        SIO_GPIO_OUT_XOR = 1u << LIGHT_PIN;
    }
}

/* An exception with no entry jumps to 0 without the Thumb bit, and so ends in the hard fault. */
__attribute__((section(".vectors"), used)) static void (*const vectors[16 + IRQ_COUNT])(void) = {
    [2] = fault_handler,
    [3] = fault_handler,
    [16 + IRQ_TIMER_0] = tick_interrupt,
    [16 + IRQ_PWM_WRAP] = sample_interrupt,
};

static void start_tick(const board_clocks *clocks)
{
    WATCHDOG_TICK = WATCHDOG_TICK_ENABLE | clocks->reference_hz / 1000000u; /* for the timer and the watchdog */
    restart_blocks(RESETS_TIMER);
    NVIC_IPR0 = LOWEST_PRIORITY << 8 * IRQ_TIMER_0; /* sampling keeps the highest */
    TIMER_INTE = TIMER_INT_ALARM_0;
    NVIC_ISER = 1u << IRQ_TIMER_0;
    set_alarm();
}

static void start_pins(void)
{
    restart_blocks(RESETS_IO_BANK0 | RESETS_PADS_BANK0);
    SIO_GPIO_OUT_CLR = 1u << LIGHT_PIN;
    SIO_GPIO_OUT_SET = 1u << REGULATOR_PIN;
    SIO_GPIO_OE = 1u << LIGHT_PIN | 1u << REGULATOR_PIN;
    GPIO_CTRL(REGULATOR_PIN) = GPIO_FUNCSEL_SIO;
    GPIO_CTRL(LIGHT_PIN) = GPIO_FUNCSEL_SIO;
}

/* A debugger's reset restarts only the processor, so nothing here takes a peripheral to be as it is at power-up. */
void start_board(void)
{
    for (uint32_t *word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    SCB_VTOR = (uint32_t)vectors;
    info.spare = bss_end;
    info.spare_bytes = (uint32_t)ram_end - (uint32_t)bss_end;
    info.flags = watchdog_prepare() ? PORT_WATCHDOG_RESET : 0u;
    SET_BITS(RESETS_RESET, RESETS_DMA | RESETS_USBCTRL);

    const board_clocks clocks = clocks_start();
    info.cpu_hz = clocks.cpu_hz;
    info.flags |= (clocks.fallback ? PORT_CLOCK_FALLBACK : 0u) | (ALL_WIRED ? PORT_ALL_CHANNELS : 0u);
    start_pins();
    sampling_prepare(&clocks);
    serial_start(&clocks);
    start_tick(&clocks);
    app_main();
}

/* Silence first; then the watchdog restarts the board, which the next handshake reports. */
void fault_stop(void)
{
    port_sampling_stop();
    port_watchdog_start();
    for (;;) {
        __asm__ volatile("wfi");
    }
}

const port_info *port_describe(void) { return &info; }

void port_idle(void)
{
    if (!serial_waiting()) {
        __asm__ volatile("wfi" ::: "memory");
    }
}

void port_lock(void) { __asm__ volatile("cpsid i" ::: "memory"); }

void port_unlock(void) { __asm__ volatile("cpsie i" ::: "memory"); }
