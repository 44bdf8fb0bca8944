"""What rp2040py leaves out of the clock tree: the PLLs, the rates that follow from them, and the blocks' resets."""

from collections.abc import Callable, Container
from typing import Any

from rp2040py.peripherals import clocks, reset, watchdog, xosc
from rp2040py.peripherals.peripheral import BasePeripheral

from fxhekm_hil.ports.emulators.bus import FirmwareFault
from fxhekm_hil.ports.emulators.rp2040.processor import Processor

RING_HZ, CRYSTAL_HZ = 6.5e6, 12e6
_FASTEST_HZ = 133e6
_ENABLE = 1 << 11
_ALL_BUT_OSCILLATORS = 0x1FFFC
_PLL_SYS, _PLL_USB = 1 << 12, 1 << 13
# By each block's bit in RESETS: its address over 4096, as rp2040py files it.
_BLOCKS = {
    reset.RESET_ADC: 0x4004C,
    reset.RESET_DMA: 0x50000,
    reset.RESET_IO_BANK0: 0x40014,
    reset.RESET_PADS_BANK0: 0x4001C,
    reset.RESET_PWM: 0x40050,
    reset.RESET_TIMER: 0x40054,
    reset.RESET_UART0: 0x40034,
    _PLL_SYS: 0x40028,
    _PLL_USB: 0x4002C,
}


class WatchdogReset(Exception):
    """The watchdog has run out."""


def install(chip: Any, name: str, model: Any) -> Any:
    """Put `model` in the place of the chip's peripheral `name`."""
    old = getattr(chip, name)
    old.reset()  # which cancels its alarms
    chip.peripherals.update({key: model for key, found in chip.peripherals.items() if found is old})
    setattr(chip, name, model)
    return model


class Crystal(xosc.RPXOSC):
    """One that may be broken."""

    broken = False

    def read_uint32(self, offset: int) -> int:
        value = super().read_uint32(offset)
        return value & ~xosc.STATUS_STABLE if self.broken and offset == xosc.XOSC_STATUS else value

    @property
    def hz(self) -> float:
        """0 unless it runs."""
        return CRYSTAL_HZ if self.read_uint32(xosc.XOSC_STATUS) & xosc.STATUS_STABLE else 0


class Pll(BasePeripheral):
    """Its registers are CS, PWR, FBDIV_INT and PRIM."""

    def __init__(self, tree: "Clocks", name: str, broken: bool) -> None:
        super().__init__(tree.rp2040, name)
        self._tree, self._broken = tree, broken
        self.reset()

    def reset(self) -> None:
        self._words = {0: 1, 4: 0x2D, 8: 0, 12: 0x77000}

    @property
    def _oscillator_hz(self) -> float:
        if self._broken or self._words[4] & 0x21:
            return 0
        hz = self._tree.crystal.hz / max(self._words[0] & 0x3F, 1) * self._words[8]
        if not 750e6 <= hz <= 1600e6:
            raise FirmwareFault(f"{self.name} oscillates at {hz / 1e6:g} MHz, outside 750 to 1600")
        return hz

    @property
    def hz(self) -> float:
        """0 unless it runs."""
        divider = (self._words[12] >> 16 & 7) * (self._words[12] >> 12 & 7)
        return self._oscillator_hz / divider if divider and not self._words[4] & 8 else 0

    def read_uint32(self, offset: int) -> int:
        if offset not in self._words:
            return super().read_uint32(offset)
        return self._words[offset] | (not offset and self._oscillator_hz > 0) << 31

    def write_uint32(self, offset: int, value: int) -> None:
        if offset not in self._words:
            super().write_uint32(offset, value)
        self._words[offset] = value & 0x7FFFFFFF
        self._tree.update()


class Clocks(clocks.RPClocks):
    """`broken` may name "crystal", "system pll" and "usb pll". `listeners` hear of a new `cpu_hz`."""

    def __init__(self, processor: Processor, broken: Container[str]) -> None:
        chip = processor.chip
        super().__init__(chip, "CLOCKS")
        self._processor = processor
        self.listeners: list[Callable[[], None]] = []
        self.crystal: Crystal = install(chip, "xosc", Crystal(chip, "XOSC"))
        self.crystal.broken = "crystal" in broken
        self.system_pll = chip.peripherals[_BLOCKS[_PLL_SYS]] = Pll(self, "PLL_SYS", "system pll" in broken)
        self.usb_pll = chip.peripherals[_BLOCKS[_PLL_USB]] = Pll(self, "PLL_USB", "usb pll" in broken)
        self.cpu_hz = 0.0
        install(chip, "clocks", self)
        self.update()

    @property
    def reference_hz(self) -> float:
        """clk_ref."""
        return {0: RING_HZ, 2: self.crystal.hz}.get(self.ref_ctrl & 3, 0)

    @property
    def uart_hz(self) -> float:
        """clk_peri."""
        return self.cpu_hz if self.peri_ctrl == _ENABLE else 0

    @property
    def adc_hz(self) -> float:
        """clk_adc."""
        return {_ENABLE: self.usb_pll.hz, _ENABLE | 3 << 5: self.crystal.hz}.get(self.adc_ctrl, 0)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset in (clocks.CLK_REF_DIV, clocks.CLK_SYS_DIV, clocks.CLK_ADC_DIV) and value != 0x100:
            raise FirmwareFault("it divided a clock, which is not modelled")
        super().write_uint32(offset, value)
        self.update()

    def update(self) -> None:
        """Follow a change of any source or switch."""
        hz = {0: self.reference_hz, 1: self.system_pll.hz}.get(self.sys_ctrl, 0)
        if not 0 < hz <= _FASTEST_HZ:
            raise FirmwareFault("it ran from a clock that is stopped, is over 133 MHz, or is not modelled")
        if hz != self.cpu_hz:
            self.cpu_hz = hz
            self._processor.set_rate(hz)
            for listener in self.listeners:
                listener()


class _Held(BasePeripheral):
    def read_uint32(self, offset: int) -> int:
        raise FirmwareFault(f"it used {self.name} while that was in reset")

    def write_uint32(self, offset: int, value: int) -> None:
        self.read_uint32(offset)


class Resets(reset.RPReset):
    """A block in reset forgets its settings and refuses access, and cannot leave reset without its clock.

    Make this after every other model.
    """

    def __init__(self, tree: Clocks) -> None:
        chip: Any = tree.rp2040
        super().__init__(chip, "RESETS")
        self._tree, self._chip = tree, chip
        self._models = {bit: chip.peripherals[key] for bit, key in _BLOCKS.items()}
        install(chip, "resets", self)
        self.write_uint32(reset.RESET, reset.RESETS_BITS_MASK)

    def read_uint32(self, offset: int) -> int:
        if offset != reset.RESET_DONE:
            return super().read_uint32(offset)
        unclocked = reset.RESET_ADC * (not self._tree.adc_hz) | reset.RESET_UART0 * (not self._tree.uart_hz)
        return reset.RESETS_BITS_MASK & ~super().read_uint32(reset.RESET) & ~unclocked

    def write_uint32(self, offset: int, value: int) -> None:
        before = super().read_uint32(reset.RESET)
        super().write_uint32(offset, value)
        held = super().read_uint32(reset.RESET)
        entering = held & ~before
        for bit, model in self._models.items():
            if entering & bit:
                model.reset()
            self._chip.peripherals[_BLOCKS[bit]] = _Held(self._chip, model.name) if held & bit else model
        if entering & reset.RESET_DMA:
            for channel in self._chip.dma.channels:
                channel.abort()  # rp2040py's reset leaves it busy, so that it would go on with its old count
        if entering & (reset.RESET_IO_BANK0 | reset.RESET_PADS_BANK0):
            for pin in self._chip.gpio:
                pin.reset(io=bool(entering & reset.RESET_IO_BANK0), pads=bool(entering & reset.RESET_PADS_BANK0))
        self._tree.update()


class Watchdog(watchdog.RPWatchdog):
    """rp2040py takes the tick to be a microsecond, so this checks that it is. `fired` is the one that just ran out."""

    def __init__(self, tree: Clocks, fired: "Watchdog | None") -> None:
        super().__init__(tree.rp2040, "WATCHDOG")
        self._tree, self._tick_cycles, self._fired = tree, 0, fired is not None
        self.on_watchdog_trigger = self._expire
        if fired:
            self.scratch_data = fired.scratch_data
        install(tree.rp2040, "watchdog", self)

    def read_uint32(self, offset: int) -> int:
        return watchdog.TIMER * self._fired if offset == watchdog.REASON else super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == watchdog.TICK:
            self._tick_cycles = value & watchdog.CYCLES_MASK
        starts = offset == watchdog.TICK or (offset == watchdog.CTRL and value & watchdog.ENABLE)
        if starts and self._tick_cycles != self._tree.reference_hz // 1e6:
            raise FirmwareFault("the tick of its timer and watchdog is not a microsecond")
        super().write_uint32(offset, value)

    def _expire(self) -> None:
        if self.rp2040.psm.wdsel & _ALL_BUT_OSCILLATORS != _ALL_BUT_OSCILLATORS:
            raise FirmwareFault("its watchdog ran out, and PSM_WDSEL does not have that reset the chip")
        raise WatchdogReset
