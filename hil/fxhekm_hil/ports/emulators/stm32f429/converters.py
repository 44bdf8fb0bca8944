"""TIM2, the ADCs that it triggers, and the DAC, wired to the world outside."""

import math
from functools import partial

from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault, Register
from fxhekm_hil.ports.emulators.cortex_m import NEVER
from fxhekm_hil.ports.emulators.machine import Pins, Wiring
from fxhekm_hil.ports.emulators.stm32f429.clocks import Clocks
from fxhekm_hil.ports.emulators.stm32f429.registers import ADC_IRQ, TIM2_IRQ
from fxhekm_hil.ports.emulators.system_control import FIRST_IRQ, SystemControl

_INPUTS = (("ADC1", 3, "GPIOA", 3), ("ADC2", 10, "GPIOC", 0), ("ADC3", 13, "GPIOC", 3))  # its channel, port and pin
_SAMPLING_CLOCKS = (3, 15, 28, 56, 84, 112, 144, 480)
_CONVERSION_CLOCKS = 12
_ANALOG = 3
_MID_SCALE = 0x8000


class Converters:
    """The error microphone is converted when it is read, and so hears this sample's output, as in the simulation.

    A real one hears it a sample later at the soonest, which is part of a measured secondary path.
    """

    def __init__(self, bus: Bus, system: SystemControl, clocks: Clocks, wiring: Wiring | None) -> None:
        self.running = False
        self.peak_output = 0.0  # since reset
        self._bus, self._system, self._clocks, self._pins = bus, system, clocks, Pins(wiring)
        self._clock = system.clock
        self._count, self._status = bus["TIM2_CNT"], bus["TIM2_SR"]
        data = [bus[f"{adc}_DR"] for adc, *_ in _INPUTS]
        self._references = [data[number] for number in self._pins.reference_inputs]
        self._errors = [data[number] for number in self._pins.error_inputs]
        self._dac, self._levels = bus["DAC_CR"], (bus["DAC_DHR12L1"], bus["DAC_DHR12L2"])
        for register in data:
            register.value = _MID_SCALE  # of an input that nothing is wired to
        self._period = self._count_cycles = self._last_update = 0
        self._conversion_cycles = 0  # 0 while the ADCs ignore the timer
        self._timer_interrupts = self._error_due = False
        bus["TIM2_CR1"].write = self._on_timer
        self._count.read = self._read_count
        for register in self._errors:
            register.read = partial(self._read_error, register)
        for register in (self._dac, *self._levels):
            register.write = self._on_output

    @property
    def outputs(self) -> tuple[float, float]:
        """Each loudspeaker's drive, where full scale is 1. A DAC that is off leaves its pin floating, and silent."""
        on, (first, second) = self._dac.value, self._levels
        return (first.value / _MID_SCALE - 1 if on & 1 else 0.0, second.value / _MID_SCALE - 1 if on >> 16 else 0.0)

    @property
    def output(self) -> float:
        """The first of them."""
        return self.outputs[0]

    def _on_output(self, _: int) -> None:
        self.peak_output = max(self.peak_output, *map(abs, self.outputs))

    def _on_timer(self, _: int) -> None:
        bus = self._bus
        self._hear()
        self.running = bool(bus["TIM2_CR1"]["CEN"])
        if not self.running:
            self._system.at(NEVER, self._update)
            self._system.at(NEVER, self._converted)
            return
        self._count_cycles = max(self._clocks.bus_divider(1) // 2, 1)
        self._period = (bus["TIM2_ARR"].value + 1) * self._count_cycles
        self._last_update = self._clock.now - self._count.value * self._count_cycles
        self._timer_interrupts = bool(bus["TIM2_DIER"]["UIE"])
        self._conversion_cycles = self._check_wiring() if bus["ADC1_CR2"]["EXTEN"] else 0
        if self._conversion_cycles:
            self._pins.restart()
        self._system.at(self._last_update + self._period, self._update)

    def _check_wiring(self) -> int:
        """Check that the converters are set up as the board is wired, and return the cycles that a conversion takes."""
        bus, purpose = self._bus, "sampling the microphones"
        bus["TIM2_CR2"].require(purpose, MMS=2)
        times = []
        for adc, channel, port, pin in _INPUTS[: 1 + max((1, *self._pins.reference_inputs, *self._pins.error_inputs))]:
            bus[f"{adc}_CR2"].require(purpose, ADON=1, ALIGN=1, EXTSEL=6, EXTEN=1)
            bus[f"{adc}_SQR3"].require(purpose, SQ1=channel)
            bus[f"{port}_MODER"].require(purpose, **{f"MODER{pin}": _ANALOG})
            times.append(bus[f"{adc}_SMPR{1 if channel >= 10 else 2}"].value >> 3 * (channel % 10) & 7)
        bus["ADC1_CR1"].require(purpose, EOCIE=1)
        bus["GPIOA_MODER"].require(purpose, **{f"MODER{4 + k}": _ANALOG for k in range(self._pins.channels[2])})
        divider = self._clocks.bus_divider(2) * 2 * (bus["C_ADC_CCR"]["ADCPRE"] + 1)
        if self._clocks.cpu_hz > 36e6 * divider:
            raise FirmwareFault("the ADCs' clock is over 36 MHz")
        if max(times) > (sampling := times[0]):
            raise FirmwareFault("the error's conversion would end after the interrupt that reads it")
        return (_SAMPLING_CLOCKS[sampling] + _CONVERSION_CLOCKS) * divider

    def _update(self) -> None:
        self._last_update += self._period
        self._status.value = 1
        self._system.at(self._last_update + self._period, self._update)
        if self._timer_interrupts:
            self._system.pending.add(FIRST_IRQ + TIM2_IRQ)
        if self._conversion_cycles:
            self._system.at(self._last_update + self._conversion_cycles, self._converted)

    def _converted(self) -> None:
        self._hear()  # the world moves on, even if the firmware missed the last sample
        for register, level in zip(self._references, self._pins.references(), strict=True):
            register.value = _code(level)
        self._error_due = True
        self._system.pending.add(FIRST_IRQ + ADC_IRQ)

    def _hear(self) -> None:
        if self._error_due:
            self._error_due = False
            for register, level in zip(self._errors, self._pins.errors(self.outputs), strict=True):
                register.value = _code(level)

    def _read_error(self, register: Register) -> int:
        self._hear()
        return register.value

    def _read_count(self) -> int:
        if not self.running:
            return self._count.value
        elapsed = self._clock.now - self._last_update
        if elapsed >= self._period:  # within a block, the count can pass the event before it is handled
            self._status.value = 1
        return elapsed % self._period // self._count_cycles


def _code(level: float) -> int:
    """The left-aligned reading of a 12-bit ADC."""
    if level >= 2047 / 2048:
        return 0xFFF0
    return math.floor(level * 2048 + 0.5) + 2048 << 4 if level > -1 else 0
