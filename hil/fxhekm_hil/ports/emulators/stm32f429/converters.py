"""TIM2, the two ADCs that it triggers, and the DAC, wired to the world outside."""

import math

from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault
from fxhekm_hil.ports.emulators.cortex_m import NEVER
from fxhekm_hil.ports.emulators.machine import Wiring
from fxhekm_hil.ports.emulators.stm32f429.clocks import Clocks
from fxhekm_hil.ports.emulators.stm32f429.registers import ADC_IRQ, TIM2_IRQ
from fxhekm_hil.ports.emulators.system_control import FIRST_IRQ, SystemControl

_REFERENCE_CHANNEL, _ERROR_CHANNEL = 3, 10  # PA3 and PC0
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
        self._bus, self._system, self._clocks, self._wiring = bus, system, clocks, wiring
        self._clock = system.clock
        self._count, self._status = bus["TIM2_CNT"], bus["TIM2_SR"]
        self._reference, self._error = bus["ADC1_DR"], bus["ADC2_DR"]
        self._dac, self._level = bus["DAC_CR"], bus["DAC_DHR12L1"]
        self._period = self._count_cycles = self._last_update = 0
        self._conversion_cycles = 0  # 0 while the ADCs ignore the timer
        self._timer_interrupts = self._error_due = False
        bus["TIM2_CR1"].write = self._on_timer
        self._count.read, self._error.read = self._read_count, self._read_error
        self._dac.write = self._level.write = self._on_output

    @property
    def output(self) -> float:
        """The loudspeaker's drive, where full scale is 1. A DAC that is off leaves its pin floating, and silent."""
        return (self._level.value - _MID_SCALE) / _MID_SCALE if self._dac.value else 0.0

    def _on_output(self, _: int) -> None:
        self.peak_output = max(self.peak_output, abs(self.output))

    def _on_timer(self, _: int) -> None:
        bus = self._bus
        self._read_error()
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
        if self._conversion_cycles and self._wiring:
            self._wiring.restart()
        self._system.at(self._last_update + self._period, self._update)

    def _check_wiring(self) -> int:
        """Check that the converters are set up as the board is wired, and return the cycles that a conversion takes."""
        bus, purpose = self._bus, "sampling the microphones"
        bus["TIM2_CR2"].require(purpose, MMS=2)
        for adc, channel in (("ADC1", _REFERENCE_CHANNEL), ("ADC2", _ERROR_CHANNEL)):
            bus[f"{adc}_CR2"].require(purpose, ADON=1, ALIGN=1, EXTSEL=6, EXTEN=1)
            bus[f"{adc}_SQR3"].require(purpose, SQ1=channel)
        bus["ADC1_CR1"].require(purpose, EOCIE=1)
        bus["GPIOA_MODER"].require(purpose, MODER3=_ANALOG, MODER4=_ANALOG)
        bus["GPIOC_MODER"].require(purpose, MODER0=_ANALOG)
        divider = self._clocks.bus_divider(2) * 2 * (bus["C_ADC_CCR"]["ADCPRE"] + 1)
        if self._clocks.cpu_hz > 36e6 * divider:
            raise FirmwareFault("the ADCs' clock is over 36 MHz")
        sampling = bus["ADC1_SMPR2"].value >> 3 * _REFERENCE_CHANNEL & 7
        if bus["ADC2_SMPR1"].value >> 3 * (_ERROR_CHANNEL - 10) & 7 > sampling:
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
        self._read_error()  # the world moves on, even if the firmware missed the last sample
        self._reference.value = _code(self._wiring.reference() if self._wiring else 0.0)
        self._error_due = True
        self._system.pending.add(FIRST_IRQ + ADC_IRQ)

    def _read_error(self) -> int:
        if self._error_due:
            self._error_due = False
            self._error.value = _code(self._wiring.error(self.output) if self._wiring else 0.0)
        return self._error.value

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
