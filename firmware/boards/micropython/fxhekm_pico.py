"""An example: cancel noise on a Raspberry Pi Pico, from its ADC to a PWM pin.

    import fxhekm_pico; fxhekm_pico.run()

Bias both microphones to half of 3.3 V, and low-pass filter the PWM before the amplifier.
"""

import time

import fxhekm_coeffs
import micropython
from fxhekm_controller import Controller
from machine import ADC, PWM, Pin, Timer

REFERENCE_PIN = 26
ERROR_PIN = 27
OUTPUT_PIN = 16
PWM_HZ = 122_070  # 1024 steps at 125 MHz
SILENCE = 32768
RATE_TOLERANCE = 0.005
MOST_LOAD = 0.8  # of a period. The rest is for the timer's own work, USB and Ctrl-C
MOST_OVERRUNS = 16  # in a row


class _Sampler:
    def __init__(self, period_us):
        self.controller = controller = Controller(fxhekm_coeffs)
        self.pwm = PWM(Pin(OUTPUT_PIN))
        self.pwm.freq(PWM_HZ)
        self.pwm.duty_u16(SILENCE)
        self.worst_us = self.overruns = 0
        self.stopped = False
        # Looking up a name takes a Pico about 2 us, so a sample finds all that it needs with one.
        converters = ADC(Pin(REFERENCE_PIN)).read_u16, ADC(Pin(ERROR_PIN)).read_u16, self.pwm.duty_u16
        timing = time.ticks_us, time.ticks_diff, int(MOST_LOAD * period_us)
        self._parts = converters + timing + (controller.output, controller.adapt)

    @micropython.viper
    def sample(self, timer):
        """The timer's callback. It allocates nothing, so the garbage collector never runs in it."""
        if self.stopped:  # a scheduled callback can outlive its timer
            return
        reference, error, play, now, since, budget_us, output, adapt = self._parts
        began = now()
        play(int(output(int(reference()) - 32768)) + 32768)
        adapt(int(error()) - 32768)
        took = since(now(), began)
        if took > self.worst_us:
            self.worst_us = took
        overruns = int(self.overruns) + 1 if took > budget_us else 0
        self.overruns = overruns
        if overruns >= int(MOST_OVERRUNS):  # or the callbacks would leave no time to stop them
            self.stop(timer)

    def stop(self, timer):
        self.stopped = True
        timer.deinit()
        self.pwm.duty_u16(SILENCE)


def run(seconds=None):
    """Cancel for so many seconds, or until Ctrl-C, and print the load and the counters each second."""
    rate = fxhekm_coeffs.SAMPLE_RATE_HZ
    period_us = round(1_000_000 / rate)
    if abs(period_us * rate / 1_000_000 - 1) > RATE_TOLERANCE:
        raise ValueError(f"the timer counts microseconds, and cannot make {rate} Hz: choose another sample_rate")
    micropython.alloc_emergency_exception_buf(100)
    sampler, timer, elapsed = _Sampler(period_us), Timer(), 0
    timing = {"mode": Timer.PERIODIC, "period": period_us, "tick_hz": 1_000_000, "callback": sampler.sample}
    try:
        try:
            timer.init(hard=True, **timing)
        except TypeError:  # this version has only scheduled callbacks, whose timing is less even
            timer.init(**timing)
        while seconds is None or elapsed < seconds:
            time.sleep(1)
            elapsed += 1
            if sampler.stopped:
                raise RuntimeError(f"a sample takes {sampler.worst_us} us of {period_us}: lower the taps or the rate")
            print(f"worst sample {sampler.worst_us} us of {period_us};", end=" ")
            print("gated, limited, saturations, trips:", sampler.controller.counters())
    finally:
        sampler.stop(timer)
