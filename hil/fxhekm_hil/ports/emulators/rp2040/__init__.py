"""The Raspberry Pi Pico in rp2040py, booting the image that would be flashed. docs/boards/pico.md lists the models."""

import os
from pathlib import Path

from fxhekm.support import DeviceError, InputError
from fxhekm_hil.ports.emulators.bus import FirmwareFault
from fxhekm_hil.ports.emulators.machine import Wiring
from fxhekm_hil.ports.emulators.rp2040 import flash
from fxhekm_hil.ports.emulators.rp2040.clocks import Clocks, Resets, Watchdog, WatchdogReset
from fxhekm_hil.ports.emulators.rp2040.converters import Adc, Pwm
from fxhekm_hil.ports.emulators.rp2040.processor import ROM, Processor
from fxhekm_hil.ports.emulators.rp2040.serial_port import SerialPort

_SLICE_SECONDS = 0.01  # of the board's time
_NO_BOOT = "the boot ROM found no second stage with the right CRC, and went on to offer its USB drive"


class Pico:
    """A `Machine`. Without `shortcut`, rp2040py runs every instruction. Tests may name clocks in `broken` and reset."""

    def __init__(self, image: bytes, wiring: Wiring | None = None, shortcut: bool = True) -> None:
        self.flash = bytearray(image.ljust(flash.BYTES, b"\xff"))
        self.broken: set[str] = set()
        self.watchdog_resets = 0
        self._wiring, self._shortcut = wiring, shortcut
        self.reset()

    def reset(self) -> None:
        """Cycle the power. Flash keeps its contents."""
        self._restart(None)

    def run(self, received: bytes) -> bytes:
        """Hand `received` to the serial port, run until idle or for 10 ms of the board's time, and return its bytes."""
        self.serial.receive(received)
        return b"" if self.idle and not received else self._advance(rest=True)

    def wait(self, seconds: float) -> bytes:
        """Let this much of the board's time pass, idle or not, and return what it sent."""
        return b"".join(self._advance(rest=False) for _ in range(round(seconds / _SLICE_SECONDS)))

    def close(self) -> None:
        """Nothing is held but memory."""

    def _restart(self, fired: Watchdog | None) -> None:
        self.idle = False
        self._failure: DeviceError | None = None
        processor = self.processor = Processor(self._shortcut)
        clocks = self.clocks = Clocks(processor, self.broken)
        self.serial = SerialPort(processor, clocks)
        self.pwm = Pwm(processor, clocks)
        self._watchdog = Watchdog(clocks, fired)
        Adc(processor, clocks, self.pwm, self._wiring)
        flash.Flash(processor, clocks, self.flash)
        Resets(clocks)

    def _advance(self, rest: bool) -> bytes:
        if self._failure:
            raise self._failure
        processor, serial, pwm = self.processor, self.serial, self.pwm
        until_ns = processor.clock.nanos + _SLICE_SECONDS * 1e9
        try:
            self.idle = processor.run(until_ns, lambda: rest and not pwm.sampling and serial.quiet)
        except WatchdogReset:
            self._restart(self._watchdog)
            self.watchdog_resets += 1
        except FirmwareFault as fault:
            core = processor.core
            cause = _NO_BOOT if core.pc in ROM and not core.vtor and not processor.debugged else fault
            self._failure = FirmwareFault(
                f"The emulated board faulted near {core.pc & ~1:#010x}: {cause}. "
                "Look that address up in firmware.elf, or build the firmware again."
            )
            raise self._failure from None
        sent = bytes(serial.outgoing)
        serial.outgoing.clear()
        return sent


def create(firmware: str | os.PathLike[str], wiring: Wiring | None = None) -> Pico:
    """A board with the image `firmware` in its flash, about to boot."""
    try:
        image = Path(firmware).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {firmware}: {error.strerror}. `fxhekm build` writes firmware.bin.") from error
    if len(image) > flash.BYTES or image[0x103:0x104] != b"\x20":  # the stack pointer, after the second stage
        raise InputError(f"{firmware} is not an image for the RP2040. `fxhekm build` writes firmware.bin.")
    return Pico(image, wiring, shortcut=not os.environ.get("FXHEKM_RP2040PY_ONLY"))
