"""rp2040py's PWM and ADC, wired to the world outside."""

import math
from typing import Any

from rp2040py.gpio_pin import FUNCTION_PWM
from rp2040py.peripherals import adc, pwm

from fxhekm_hil.ports.emulators.bus import FirmwareFault
from fxhekm_hil.ports.emulators.machine import Pins, Wiring
from fxhekm_hil.ports.emulators.rp2040.clocks import Clocks, install
from fxhekm_hil.ports.emulators.rp2040.processor import Processor

OUTPUT_PIN, OUTPUT_SLICE, TIMER_SLICE = 16, 0, 7
_FULL_SCALE_COUNTS = 512  # of the PWM, either side of half its period
_FIRST_INPUT_PIN = 26
_CONVERSION_CLOCKS = 96


class Pwm(pwm.RPPWM):
    """The output is its duty cycle, as an ideal filter would give it. Its edges are simulated only on `show_edges`."""

    def __init__(self, processor: Processor, clocks: Clocks) -> None:
        super().__init__(processor.chip, "PWM")
        self.peak_output = 0.0  # since reset
        self.starts = 0  # of the sample timer
        self._clocks, self._carrier, self._timer = clocks, self.channels[OUTPUT_SLICE], self.channels[TIMER_SLICE]
        for channel in self.channels:
            channel.alarm_a.enable = channel.alarm_b.enable = False
        self._carrier.alarm_bottom.enable = False
        install(processor.chip, "pwm", self)
        clocks.listeners.append(self._follow_clock)
        self._follow_clock()

    @property
    def sampling(self) -> bool:
        """Whether the sample timer runs."""
        return bool(self._timer.timer.enable)

    @property
    def output(self) -> float:
        """The first loudspeaker's drive."""
        return self.drive(0)

    def drive(self, loudspeaker: int) -> float:
        """Full scale is 1. A pin that is not driven is silent."""
        pin = self.rp2040.gpio[OUTPUT_PIN + loudspeaker]
        if pin.function_select != FUNCTION_PWM or not self._carrier.csr & pwm.CSR_EN:
            return 0.0
        period = self._carrier.top + 1
        return (min(self._carrier.cc >> 16 * loudspeaker & 0xFFFF, period) - period // 2) / _FULL_SCALE_COUNTS

    def show_edges(self) -> None:
        """From now on, have rp2040py drive the output's pin. That is very slow."""
        self._carrier.alarm_a.enable = self._carrier.alarm_bottom.enable = True

    def reset(self) -> None:
        super().reset()
        super().write_uint32(pwm.INTE, 0)
        super().write_uint32(pwm.INTR, pwm.INT_MASK)

    def write_uint32(self, offset: int, value: int) -> None:
        was_sampling = self._timer.csr & pwm.CSR_EN
        super().write_uint32(offset, value)
        self.starts += self._timer.csr & pwm.CSR_EN > was_sampling
        if offset != pwm.INTR:
            self.peak_output = max(self.peak_output, abs(self.output), abs(self.drive(1)))

    def _follow_clock(self) -> None:
        for channel in self.channels:
            channel.timer.frequency = round(self._clocks.cpu_hz)


class Adc(adc.RPADC):
    """The error microphone is converted when it is read, and so hears this sample's output, as in the simulation.

    A real one hears it a sample later at the soonest, which is part of a measured secondary path.
    """

    def __init__(self, processor: Processor, clocks: Clocks, output: Pwm, wiring: Wiring | None) -> None:
        super().__init__(processor.chip, "ADC")
        self._processor, self._clocks, self._pwm, self._pins = processor, clocks, output, Pins(wiring)
        self._inputs = (*self._pins.reference_inputs, *self._pins.error_inputs)  # in the order of their conversions
        self._run = 0  # the timer's start for which the wiring is running
        self._error_due = False
        self._ready_ns = self._conversion_ns = 0.0
        self.on_adc_read = self._convert
        install(processor.chip, "adc", self)

    def read_uint32(self, offset: int) -> int:
        clock: Any = self._processor.clock
        if self.busy:
            if offset == adc.RESULT:
                raise FirmwareFault("it read the ADC's result during a conversion")
            value = super().read_uint32(offset)
            # The firmware is waiting. At worst its loop would ask just before the end, so have it ask once more then.
            self._processor.pass_time(self._ready_ns - clock.nanos)
            return value
        if offset == adc.RESULT and self.current_channel in self._pins.error_inputs:
            self._hear_error()
            self.result = self.channel_values[self.current_channel]
        return super().read_uint32(offset)

    def _convert(self, channel: int) -> None:
        if self._run != self._pwm.starts:
            self._begin_run()
        if channel == self._inputs[0]:
            self._hear_error()  # the world moves on, even if the firmware missed the last one
            for number, level in zip(self._pins.reference_inputs, self._pins.references(), strict=True):
                self.channel_values[number] = _code(level)
            self._error_due = True
        elif channel not in self._inputs:
            raise FirmwareFault(f"it converted input {channel}, which is wired to nothing")
        self.current_channel, self._ready_ns = channel, self._processor.clock.nanos + self._conversion_ns
        self.sample_alarm.schedule(self._conversion_ns)

    def _begin_run(self) -> None:
        pins = [self.rp2040.gpio[_FIRST_INPUT_PIN + number] for number in self._inputs]
        if any(
            pin.input_enable or pin.pulldown_enabled or pin.pullup_enabled or not pin.output_disable for pin in pins
        ):
            raise FirmwareFault("it sampled an input with its digital side or a pull resistor on")
        if not 0 < self._clocks.adc_hz <= 48e6:
            raise FirmwareFault("the ADC's clock is stopped, or over 48 MHz")
        self._conversion_ns = _CONVERSION_CLOCKS * 1e9 / self._clocks.adc_hz
        self._run, self._error_due = self._pwm.starts, False
        self._pins.restart()

    def _hear_error(self) -> None:
        if self._error_due:
            self._error_due = False
            levels = self._pins.errors([self._pwm.drive(k) for k in range(self._pins.channels[2])])
            for number, level in zip(self._pins.error_inputs, levels, strict=True):
                self.channel_values[number] = _code(level)


def _code(level: float) -> int:
    """The reading of a 12-bit ADC."""
    return min(math.floor(min(max(level, -1.0), 1.0) * 2048 + 0.5) + 2048, 4095)
