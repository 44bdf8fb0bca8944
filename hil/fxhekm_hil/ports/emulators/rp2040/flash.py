"""The Pico's flash chip, and the window through which the processor reads it.

rp2040py carries out the chip's commands, but would show its contents however the interface was set up.
"""

from types import SimpleNamespace
from typing import Any

from rp2040py.peripherals import ssi, xip_ctrl

from fxhekm_hil.ports.emulators.bus import FirmwareFault
from fxhekm_hil.ports.emulators.rp2040.clocks import Clocks, install
from fxhekm_hil.ports.emulators.rp2040.processor import Processor

BYTES = 2 << 20
_UNREADABLE = b"\xde" * BYTES  # as an instruction, undefined
_FASTEST_READ_HZ = 50e6  # with the 03h command
# The W25Q16JV's longest times.
_BUSY_NS = {ssi.CMD_PAGE_PROGRAM: 3e6, ssi.CMD_SECTOR_ERASE: 400e6, ssi.CMD_BLOCK_ERASE: 2000e6}
_FOR_READING = {
    ssi.SSI_SSIENR: 1,
    ssi.SSI_CTRLR0: 0x001F0300,  # 32-bit frames on one line, in EEPROM mode
    ssi.SSI_CTRLR1: 0,
    ssi.SSI_SPI_CTRL_R0: 0x03000218,  # 03h, in 8 bits, and an address of 24
}


class Flash(ssi.RPSSI):
    """The window shows `contents` as they were at the cache's last flush, and only while it is set up for reading."""

    def __init__(self, processor: Processor, clocks: Clocks, contents: bytearray) -> None:
        chip = processor.chip
        wired: Any = SimpleNamespace(flash=contents, qspi=chip.qspi, logger=processor)
        super().__init__(wired, "SSI")
        self._processor, self._clocks, self._contents = processor, clocks, contents
        self._cached, self._readable = _UNREADABLE, False
        self._command: int | None = None
        chip.flash[:BYTES] = _UNREADABLE
        chip.qspi[1].add_listener(self._on_select)
        install(chip, "ssi", self)
        install(chip, "xip_ctrl", _Cache(chip, self))
        clocks.listeners.append(self._check_rate)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == ssi.SSI_DR0:
            self._command = value & 0xFF if self._command is None else self._command
        elif offset != ssi.SSI_SSIENR and self.read_uint32(ssi.SSI_SSIENR):
            return  # the real one too ignores its settings while it is on
        super().write_uint32(offset, value)
        if offset == ssi.SSI_SSIENR:
            self._show(all(self.read_uint32(register) == wanted for register, wanted in _FOR_READING.items()))

    def flush(self) -> None:
        """Empty the cache."""
        self._cached = bytes(self._contents)
        self._show(self._readable)

    def _show(self, readable: bool) -> None:
        if readable or self._readable:
            self._processor.chip.flash[:BYTES] = self._cached if readable else _UNREADABLE
        self._readable = readable
        self._check_rate()

    def _check_rate(self) -> None:
        divider = self.read_uint32(ssi.SSI_BAUDR)
        if self._readable and (divider % 2 or self._clocks.cpu_hz > _FASTEST_READ_HZ * divider):
            raise FirmwareFault("the flash's clock is over 50 MHz, or its divider is odd")

    def _on_select(self, *_: object) -> None:
        # The processor would only ask for the status until this time had passed.
        command, self._command = self._command, None
        if command in _BUSY_NS:
            self._processor.pass_time(_BUSY_NS[command])


class _Cache(xip_ctrl.RPXIPCtrl):
    def __init__(self, chip: Any, flash: Flash) -> None:
        super().__init__(chip, "XIP_CTRL")
        self._flash = flash

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset == xip_ctrl.FLUSH:
            self._flash.flush()
