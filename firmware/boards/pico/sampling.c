/* One PWM slice paces the samples, and another drives GP16, and GP17 for a second loudspeaker. The one ADC converts
 * the references and then the errors, 2 us each, from GP26, GP27 and GP28.
 *
 * A new level takes effect only when the output's carrier wraps. If the carrier ran free, that would be up to 8 us of
 * jitter on the anti-noise. So a sample lasts a whole number of carrier periods, and the two slices start together. */
#include "board.h"
#include "channels.h"

#define OUTPUT_PIN 16u
#define OUTPUT_SLICE 0u /* its channel A, and B on the next pin */
#define TIMER_SLICE 7u  /* which drives no pin */
#define FIRST_INPUT (FXHEKM_REFERENCES ? reference_input(0) : error_input(0))
#define FIRST_INPUT_PIN 26u

#define LEVELS 1024u          /* of the output; a carrier period is at least this many cycles */
#define LONGEST_COUNT 64000u  /* of the timer slice, short of 16 bits by what rounding may add */
#define LONGEST_SHIFT 7u      /* its divider has 8 bits */
#define ADC_MID_SCALE 2048

static struct {
    uint32_t lowest; /* the compare value of level 0: the levels lie in the middle of the carrier's period */
    uint32_t shift;  /* the timer slice counts at cpu_hz >> shift */
    uint32_t period_cycles;
    uint32_t cpu_hz; /* 0 if no rate can be trusted */
    bool converters;
    uint32_t next_reference, next_output, next_error;
    uint32_t first_level; /* waits for the second loudspeaker's, with which it shares a register */
} port;

static inline void silence(void) { PWM_CC(OUTPUT_SLICE) = (port.lowest + LEVELS / 2u) * (USES_SECOND_OUTPUT ? 0x10001u : 1u); }

static inline void select_input(uint32_t input) { ADC_CS = ADC_CS_EN | ADC_CS_AINSEL(input); }

static inline void convert(uint32_t input) { ADC_CS = ADC_CS_EN | ADC_CS_AINSEL(input) | ADC_CS_START_ONCE; }

/* The wait is bounded by the watchdog. */
static inline int16_t converted(void)
{
    while (!(ADC_CS & ADC_CS_READY)) {
    }
    return (int16_t)(((int32_t)ADC_RESULT - ADC_MID_SCALE) * 16);
}

/* Leaves both slices stopped, at the start of their periods. */
static void set_carrier(uint32_t cycles)
{
    port.lowest = (cycles - LEVELS) / 2u;
    PWM_EN = 0;
    PWM_TOP(OUTPUT_SLICE) = cycles - 1u;
    silence();
    PWM_CTR(OUTPUT_SLICE) = 0;
    PWM_CTR(TIMER_SLICE) = 0;
}

void sampling_prepare(const board_clocks *clocks)
{
    restart_blocks(RESETS_PWM);
    set_carrier(LEVELS);
    PWM_EN = 1u << OUTPUT_SLICE;
    PWM_INTE = 1u << TIMER_SLICE;
    for (uint32_t pin = OUTPUT_PIN; pin <= OUTPUT_PIN + USES_SECOND_OUTPUT; pin++) {
        PAD(pin) = PAD_DRIVE_12MA; /* the least resistance, and so the least difference between high and low */
        GPIO_CTRL(pin) = GPIO_FUNCSEL_PWM;
    }
    for (uint32_t pin = FIRST_INPUT_PIN; pin <= FIRST_INPUT_PIN + 1u + USES_THIRD_INPUT; pin++) {
        PAD(pin) = PAD_OD; /* no pull, and no digital input to draw current at mid-scale */
    }
    if (clocks->crystal && restart_blocks(RESETS_ADC)) {
        select_input(FIRST_INPUT);
        port.cpu_hz = wait_for(&ADC_CS, ADC_CS_READY) ? clocks->cpu_hz : 0u;
    }
}

uint32_t port_sampling_start(uint32_t rate_hz, bool converters)
{
    port_sampling_stop();
    const uint32_t wanted = rate_hz ? port.cpu_hz / rate_hz : 0u;
    if (wanted < LEVELS || wanted >> LONGEST_SHIFT > LONGEST_COUNT) {
        return 0;
    }
    for (port.shift = 0; wanted >> port.shift > LONGEST_COUNT; port.shift++) {
    }
    const uint32_t carriers = wanted / LEVELS >> port.shift << port.shift;
    const uint32_t carrier_cycles = (wanted + carriers / 2u) / carriers;
    port.period_cycles = carriers * carrier_cycles;
    port.converters = converters;

    PWM_DIV(TIMER_SLICE) = PWM_DIV_INT(1u << port.shift);
    PWM_TOP(TIMER_SLICE) = (port.period_cycles >> port.shift) - 1u;
    PWM_INTR = 1u << TIMER_SLICE;
    set_carrier(carrier_cycles);
    PWM_EN = 1u << OUTPUT_SLICE | 1u << TIMER_SLICE;
    SIO_GPIO_OUT_SET = 1u << LIGHT_PIN;
    NVIC_ICPR = 1u << IRQ_PWM_WRAP;
    NVIC_ISER = 1u << IRQ_PWM_WRAP;
    return port.period_cycles;
}

void port_sampling_stop(void)
{
    NVIC_ICER = 1u << IRQ_PWM_WRAP;
    __asm__ volatile("dsb\n\tisb" ::: "memory"); /* no sample can follow, and undo the silence */
    silence();
    PWM_EN = 1u << OUTPUT_SLICE;
    SIO_GPIO_OUT_CLR = 1u << LIGHT_PIN;
}

void sample_interrupt(void)
{
    if (port.converters) {
        convert(FIRST_INPUT);
    }
    PWM_INTR = 1u << TIMER_SLICE;
    app_sample();
}

static inline void go_on_to(uint32_t input)
{
    select_input(input);
    convert(input);
}

/* The first error is converted while the output is worked out. */
int16_t port_read_reference(void)
{
    const int16_t x = converted();
    const uint32_t next = take_turn(&port.next_reference, FXHEKM_REFERENCES) + 1u;
    go_on_to(next == FXHEKM_REFERENCES ? error_input(0) : reference_input(next));
    return x;
}

int16_t port_read_error(void)
{
    const int16_t e = converted();
    const uint32_t next = take_turn(&port.next_error, FXHEKM_MICROPHONES) + 1u;
    if (next == FXHEKM_MICROPHONES) {
        select_input(FIRST_INPUT);
    } else {
        go_on_to(error_input(next));
    }
    return e;
}

void port_write_output(int16_t y)
{
    const uint32_t step = 65536u / LEVELS;
    const uint32_t level = ((uint32_t)(y + 32768) + step / 2u) / step;
    const uint32_t compare = port.lowest + level - level / LEVELS; /* the top half-step rounds down */
    if (!USES_SECOND_OUTPUT) {
        PWM_CC(OUTPUT_SLICE) = compare;
    } else if (take_turn(&port.next_output, FXHEKM_LOUDSPEAKERS)) {
        PWM_CC(OUTPUT_SLICE) = compare << 16 | port.first_level;
    } else {
        port.first_level = compare;
    }
}

bool port_sample_overran(void) { return PWM_INTR & 1u << TIMER_SLICE; }

uint32_t port_sample_cycles(void)
{
    const uint32_t counts = PWM_CTR(TIMER_SLICE);
    /* If the slice has wrapped, that count may be from either side of it. */
    return port_sample_overran() ? port.period_cycles + (PWM_CTR(TIMER_SLICE) << port.shift) : counts << port.shift;
}
