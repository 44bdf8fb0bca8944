"""The flash memory and its controller, with power cuts."""

import itertools
import random

from fxhekm.support import DeviceError
from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault
from fxhekm_hil.ports.emulators.cortex_m import Clock
from fxhekm_hil.ports.emulators.stm32f429.clocks import Clocks

START, BYTES = 0x08000000, 2 << 20
_BANK_KIB = (16, 16, 16, 16, 64, 128, 128, 128, 128, 128, 128, 128)
_SECTORS = {  # offsets, by the value of SNB
    16 * bank + number: range((bank << 20) + (low << 10), (bank << 20) + (high << 10))
    for bank in (0, 1)
    for number, (low, high) in enumerate(itertools.pairwise(itertools.accumulate(_BANK_KIB, initial=0)))
}
_ERASE_SECONDS = {16 << 10: 0.5, 64 << 10: 1.1, 128 << 10: 2.0}  # the data sheet's longest
_WRITE_SECONDS = 100e-6
_KEYS = (0x45670123, 0xCDEF89AB)


class PowerCut(DeviceError):
    """The power failed, as was asked for."""


class Flash:
    """What survives a reset. An operation is one erase, or one word written."""

    def __init__(self, image: bytes) -> None:
        self.contents = bytearray(image.ljust(BYTES, b"\xff"))
        self.operations = 0
        self._cut_at: int | None = None

    def cut_power_after(self, operations: int) -> None:
        """Let this many more operations finish. The next is left half done, and raises `PowerCut`."""
        self._cut_at = self.operations + operations

    def change(self, offset: int, wanted: bytes) -> None:
        """Carry out one operation."""
        place = slice(offset, offset + len(wanted))
        cut, self.operations = self.operations == self._cut_at, self.operations + 1
        if not cut:
            self.contents[place] = wanted
            return
        old = int.from_bytes(self.contents[place])
        moved = (old ^ int.from_bytes(wanted)) & random.Random(self.operations).getrandbits(8 * len(wanted))
        self.contents[place] = (old ^ moved).to_bytes(len(wanted))
        raise PowerCut("The emulated board lost its power while writing to flash. Reset it.")


class FlashController:
    """The processor stalls while an operation lasts, so it never sees the busy flag."""

    def __init__(self, bus: Bus, flash: Flash, clock: Clock, clocks: Clocks) -> None:
        self._flash, self._clock, self._clocks = flash, clock, clocks
        self._control, self._status, self._key = bus["FLASH_CR"], bus["FLASH_SR"], bus["FLASH_KEYR"]
        self._keys_given = 0
        self._key.write, self._status.write, self._control.write = self._on_key, self._on_status, self._on_control

    def write(self, address: int, size: int, value: int) -> None:
        """The processor stores to flash."""
        if not self._control["PG"] or self._control["LOCK"]:
            raise FirmwareFault(f"it wrote to flash at {address:#010x} without the controller's leave")
        if size != 1 << self._control["PSIZE"]:
            self._status["PGPERR"] = 1
        elif address % size:
            self._status["PGAERR"] = 1
        else:
            offset = address - START
            old = int.from_bytes(self._flash.contents[offset : offset + size], "little")
            self._flash.change(offset, (old & value).to_bytes(size, "little"))  # bits only ever fall
            self._stall(_WRITE_SECONDS)

    def _on_key(self, _: int) -> None:
        if self._key.value != _KEYS[self._keys_given]:
            raise FirmwareFault("it gave the flash controller a wrong key")
        self._keys_given = (self._keys_given + 1) % len(_KEYS)
        if not self._keys_given:
            self._control["LOCK"] = 0

    def _on_status(self, old: int) -> None:
        self._status.value = old & ~self._status.value  # writing 1 clears a flag

    def _on_control(self, old: int) -> None:
        control = self._control
        if old & control.mask("LOCK"):
            control.value = old
        elif control["STRT"]:
            control.require("an erase", SER=1, PG=0)
            if (sector := _SECTORS.get(control["SNB"])) is None:
                raise FirmwareFault(f"it erased sector {control['SNB']}, which does not exist")
            control["STRT"] = 0
            self._flash.change(sector.start, b"\xff" * len(sector))
            self._stall(_ERASE_SECONDS[len(sector)])

    def _stall(self, seconds: float) -> None:
        self._clock.now += round(seconds * self._clocks.cpu_hz)
