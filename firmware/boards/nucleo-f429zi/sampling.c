/* TIM2 paces the samples. It triggers ADC1 (PA3), ADC2 (PC0) and, for a third input, ADC3 (PC3) at the same instant,
 * and the end of the conversion interrupts. The DAC drives PA4, and PA5 for a second loudspeaker. */
#include "board.h"
#include "channels.h"

#define MID_SCALE 0x8000u /* of a left-aligned converter */
#define SAMPLE_IRQS ((1u << IRQ_ADC) | (1u << IRQ_TIM2))

#define ADC1_CHANNEL 3u
#define ADC2_CHANNEL 10u
#define ADC3_CHANNEL 13u
#define SAMPLE_15_CLOCKS 1u /* with 12 to convert, 1.2 us at 22.5 MHz */
#define ADC_CLOCK_BY_4 1u
#define TRIGGER_TIM2 6u
#define RISING_EDGE 1u
#define TRIGGER_ON_UPDATE 2u
#define SHORTEST_PERIOD 200u /* timer counts: the conversion must end within it */

static uint32_t timer_hz, timer_shift, period_cycles;
static uint32_t next_reference, next_output, next_error;

static void silence(void)
{
    DAC_DHR12L1 = MID_SCALE;
    if (USES_SECOND_OUTPUT) {
        DAC_DHR12L2 = MID_SCALE;
    }
}

static void output_start(void)
{
    enable_clock(&RCC_AHB1ENR, RCC_AHB1ENR_GPIOAEN);
    enable_clock(&RCC_APB1ENR, RCC_APB1ENR_DACEN | RCC_APB1ENR_TIM2EN);
    set_field(&GPIOA_MODER, GPIOA_MODER_MODER4, PIN_ANALOG);
    if (USES_SECOND_OUTPUT) {
        set_field(&GPIOA_MODER, GPIOA_MODER_MODER5, PIN_ANALOG);
    }
    silence(); /* before the buffers turn on, or the loudspeakers would thump */
    DAC_CR = DAC_CR_EN1 | (USES_SECOND_OUTPUT ? DAC_CR_EN2 : 0u);
}

void sampling_prepare(const board_clocks *clocks)
{
    output_start();
    timer_shift = clocks->timer_shift;
    timer_hz = clocks->cpu_hz >> timer_shift;

    enable_clock(&RCC_AHB1ENR, RCC_AHB1ENR_GPIOCEN);
    enable_clock(&RCC_APB2ENR, RCC_APB2ENR_ADC1EN | RCC_APB2ENR_ADC2EN);
    set_field(&GPIOA_MODER, GPIOA_MODER_MODER3, PIN_ANALOG);
    set_field(&GPIOC_MODER, GPIOC_MODER_MODER0, PIN_ANALOG);
    C_ADC_CCR = VALUE(C_ADC_CCR_ADCPRE, ADC_CLOCK_BY_4);
    ADC1_SMPR2 = SAMPLE_15_CLOCKS << (3u * ADC1_CHANNEL);
    ADC2_SMPR1 = SAMPLE_15_CLOCKS << (3u * (ADC2_CHANNEL - 10u));
    ADC1_SQR3 = VALUE(ADC1_SQR3_SQ1, ADC1_CHANNEL);
    ADC2_SQR3 = VALUE(ADC2_SQR3_SQ1, ADC2_CHANNEL);
    ADC1_CR1 = ADC1_CR1_EOCIE;
    /* They stay on, so their 3 us of warming up is long over by the first trigger. */
    const uint32_t control = ADC1_CR2_ADON | ADC1_CR2_ALIGN | VALUE(ADC1_CR2_EXTSEL, TRIGGER_TIM2);
    ADC1_CR2 = ADC2_CR2 = control;
    if (USES_THIRD_INPUT) {
        enable_clock(&RCC_APB2ENR, RCC_APB2ENR_ADC3EN);
        set_field(&GPIOC_MODER, GPIOC_MODER_MODER3, PIN_ANALOG);
        ADC3_SMPR1 = SAMPLE_15_CLOCKS << (3u * (ADC3_CHANNEL - 10u));
        ADC3_SQR3 = VALUE(ADC3_SQR3_SQ1, ADC3_CHANNEL);
        ADC3_CR2 = control;
    }
    TIM2_CR2 = VALUE(TIM2_CR2_MMS, TRIGGER_ON_UPDATE);
}

uint32_t port_sampling_start(uint32_t rate_hz, bool converters)
{
    port_sampling_stop();
    const uint32_t counts = rate_hz ? (timer_hz + rate_hz / 2u) / rate_hz : 0u;
    if (counts < SHORTEST_PERIOD) {
        return 0;
    }
    period_cycles = counts << timer_shift;
    TIM2_ARR = counts - 1u;
    TIM2_CNT = 0;
    TIM2_SR = 0;
    TIM2_DIER = converters ? 0u : TIM2_DIER_UIE;
    set_field(&ADC1_CR2, ADC1_CR2_EXTEN, converters ? RISING_EDGE : 0u);
    set_field(&ADC2_CR2, ADC1_CR2_EXTEN, converters ? RISING_EDGE : 0u);
    if (USES_THIRD_INPUT) {
        set_field(&ADC3_CR2, ADC1_CR2_EXTEN, converters ? RISING_EDGE : 0u);
    }
    ADC1_SR = 0;
    synchronise();
    NVIC_ICPR0 = SAMPLE_IRQS;
    NVIC_ISER0 = 1u << (converters ? IRQ_ADC : IRQ_TIM2);
    GPIOB_BSRR = GPIOB_BSRR_BS0;
    TIM2_CR1 = TIM2_CR1_CEN;
    return period_cycles;
}

void port_sampling_stop(void)
{
    NVIC_ICER0 = SAMPLE_IRQS;
    synchronise(); /* no sample can follow, and undo the silence */
    silence();
    TIM2_CR1 = 0;
    GPIOB_BSRR = GPIOB_BSRR_BR0;
}

void sample_interrupt(void)
{
    TIM2_SR = 0;
    if (!FXHEKM_REFERENCES) { /* otherwise reading the first reference clears it */
        ADC1_SR = 0;
    }
    app_sample();
}

static inline int16_t read_input(uint32_t input)
{
    return (int16_t)((input == 0 ? ADC1_DR : input == 1 ? ADC2_DR : ADC3_DR) ^ MID_SCALE);
}

int16_t port_read_reference(void)
{
    return read_input(reference_input(take_turn(&next_reference, FXHEKM_REFERENCES)));
}

int16_t port_read_error(void)
{
    return read_input(error_input(take_turn(&next_error, FXHEKM_MICROPHONES)));
}

void port_write_output(int16_t y)
{
    const uint32_t rounded = (uint32_t)(y + (int32_t)MID_SCALE + 8);
    volatile uint32_t *level = take_turn(&next_output, FXHEKM_LOUDSPEAKERS) ? &DAC_DHR12L2 : &DAC_DHR12L1;
    *level = (rounded > 0xFFFFu ? 0xFFFFu : rounded) & 0xFFF0u;
}

bool port_sample_overran(void)
{
    return TIM2_SR & TIM2_SR_UIF;
}

uint32_t port_sample_cycles(void)
{
    const uint32_t counts = TIM2_CNT;
    /* After an overrun the count is read again: the first one may be from before the timer wrapped. */
    return port_sample_overran() ? period_cycles + (TIM2_CNT << timer_shift) : counts << timer_shift;
}
