/* From reset to app_main(), what happens on a fault, and the port's smallest calls. */
#include "board.h"
#include "channels.h"

#define TICK_HZ 1000u /* wakes port_idle() */

#define GUARD_BYTES 1024u
#define GUARD_SIZE 9u /* the memory protection unit's code for that: log2, less 1 */
#define SHOW_FLASH 0u /* at address 0 */
#define SHOW_SRAM1 3u

extern uint32_t ram_start[], sram1_end[], stack_bottom[], stack_top[], bss_start[], bss_end[];
extern uint32_t code_start[], code_end[], code_image[], data_start[], data_end[], data_image[];

void reset_handler(void);
void fault_stop(void);

static port_info info = {.board = "nucleo-f429zi", .slot_bytes = SLOT_BYTES, .adc_bits = 12, .dac_bits = 12};

static void start_lights(void)
{
    enable_clock(&RCC_AHB1ENR, RCC_AHB1ENR_GPIOBEN);
    set_field(&GPIOB_MODER, GPIOB_MODER_MODER0, PIN_OUTPUT);  /* LD1, green: sampling */
    set_field(&GPIOB_MODER, GPIOB_MODER_MODER14, PIN_OUTPUT); /* LD3, red: a fault or the fallback clock */
}

static void start_tick(uint32_t cpu_hz)
{
    set_field(&SCB_SHPR3, SCB_SHPR3_PRI_15, 0xF0u); /* the lowest priority; sampling keeps the highest */
    SYST_RVR = cpu_hz / TICK_HZ - 1u;
    SYST_CVR = 0;
    SYST_CSR = SYST_CSR_CLKSOURCE | SYST_CSR_TICKINT | SYST_CSR_ENABLE;
}

static inline __attribute__((always_inline)) void copy(volatile uint32_t *to, const uint32_t *from, uint32_t bytes)
{
    for (uint32_t k = 0; k < bytes / 4u; k++) {
        to[k] = from[k];
    }
}

/* board.ld explains the layout. */
static inline __attribute__((always_inline)) bool code_fits_in_ram(void)
{
    return (uint32_t)stack_bottom - GUARD_BYTES >= (uint32_t)sram1_end;
}

static void guard_stack(void)
{
    MPU_RBAR = ((uint32_t)stack_bottom - GUARD_BYTES) | MPU_RBAR_VALID; /* region 0 */
    MPU_RASR = VALUE(MPU_RASR_SIZE, GUARD_SIZE) | MPU_RASR_ENABLE;      /* which allows no access */
    MPU_CTRL = MPU_CTRL_PRIVDEFENA | MPU_CTRL_ENABLE;
}

/* Apart from reset_handler(), so that no use of a floating-point register can move ahead of enabling them. */
__attribute__((noinline)) static void start_board(void)
{
    guard_stack();
    copy(data_start, data_image, (uint32_t)data_end - (uint32_t)data_start);
    for (uint32_t *to = bss_start; to < bss_end;) {
        *to++ = 0;
    }
    synchronise();

    info.flags = ALL_WIRED ? PORT_ALL_CHANNELS : 0u;
    const uint32_t spare = (uint32_t)ram_start + (code_fits_in_ram() ? (uint32_t)code_end : 0u);
    const uint32_t guard = (uint32_t)stack_bottom - GUARD_BYTES;
    info.spare = (void *)spare;
    info.spare_bytes = guard > spare ? guard - spare : 0u;
    if (RCC_CSR & RCC_CSR_WDGRSTF) {
        info.flags |= PORT_WATCHDOG_RESET;
    }
    RCC_CSR |= RCC_CSR_RMVF;

    /* No other peripheral may be clocked while over-drive switches on. Until then the DAC's pin floats, silent. */
    const board_clocks clocks = clocks_start();
    if (code_fits_in_ram()) {
        FLASH_ACR &= ~FLASH_ACR_PRFTEN; /* it would only add noise to the ADC (AN4073) */
    }
    sampling_prepare(&clocks);
    start_lights();
    info.cpu_hz = clocks.cpu_hz;
    if (clocks.fallback) {
        info.flags |= PORT_CLOCK_FALLBACK;
        GPIOB_BSRR = GPIOB_BSRR_BS14;
    }
    serial_start(&clocks);
    start_tick(clocks.cpu_hz);
    app_main();
}

/* Silence first; then the watchdog restarts the board, which the next handshake reports. */
__attribute__((used)) void fault_stop(void)
{
    port_sampling_stop();
    RCC_CIR = RCC_CIR_CSSC;
    GPIOB_BSRR = GPIOB_BSRR_BS14;
    port_watchdog_start();
    for (;;) {
        __asm__ volatile("wfi");
    }
}

/* The stack may be what failed, so start it afresh. */
__attribute__((naked)) static void fault_handler(void)
{
    __asm__ volatile("movw r0, #:lower16:stack_top\n\t"
                     "movt r0, #:upper16:stack_top\n\t"
                     "mov sp, r0\n\t"
                     "b fault_stop");
}

static void tick_interrupt(void)
{
}

extern void (*const vectors[])(void);

void reset_handler(void)
{
    SCB_CPACR |= SCB_CPACR_CP10 | SCB_CPACR_CP11;
    SCB_VTOR = (uint32_t)vectors;
    if (code_fits_in_ram()) {
        const uint32_t offset = (uint32_t)code_start;
        copy((uint32_t *)((uint32_t)ram_start + offset), code_image, (uint32_t)code_end - offset);
    }
    enable_clock(&RCC_APB2ENR, RCC_APB2ENR_SYSCFGEN);
    SYSCFG_MEMRM = VALUE(SYSCFG_MEMRM_MEM_MODE, code_fits_in_ram() ? SHOW_SRAM1 : SHOW_FLASH);
    (void)SYSCFG_MEMRM; /* so that the write has crossed the peripheral bus */
    RCC_APB2ENR &= ~RCC_APB2ENR_SYSCFGEN; /* the choice stays, and over-drive wants every such clock off */
    synchronise();
    start_board();
}

/* An exception with no entry jumps to 0 without the Thumb bit, and so ends in the hard fault. */
__attribute__((section(".vectors"), used)) void (*const vectors[16 + 91])(void) = {
    [0] = (void (*)(void))(uintptr_t)stack_top,
    [1] = reset_handler,
    [2] = fault_handler, /* NMI: the external clock stopped */
    [3] = fault_handler, /* hard fault: every other fault escalates to it */
    [15] = tick_interrupt,
    [16 + IRQ_ADC] = sample_interrupt,
    [16 + IRQ_TIM2] = sample_interrupt,
};

const port_info *port_describe(void)
{
    return &info;
}

void port_idle(void)
{
    if (!serial_poll()) {
        __asm__ volatile("wfi" ::: "memory");
    }
}

void port_lock(void)
{
    __asm__ volatile("cpsid i" ::: "memory");
}

void port_unlock(void)
{
    __asm__ volatile("cpsie i" ::: "memory");
}
