"""The NUCLEO-F429ZI, running the image that would be flashed. docs/boards/nucleo-f429zi.md says what is modelled."""

import os
from pathlib import Path

from fxhekm.support import DeviceError, InputError
from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault
from fxhekm_hil.ports.emulators.cortex_m import Processor
from fxhekm_hil.ports.emulators.machine import Wiring
from fxhekm_hil.ports.emulators.stm32f429 import flash, waits
from fxhekm_hil.ports.emulators.stm32f429.clocks import Clocks, Watchdog, WatchdogReset
from fxhekm_hil.ports.emulators.stm32f429.converters import Converters
from fxhekm_hil.ports.emulators.stm32f429.registers import PERIPHERALS
from fxhekm_hil.ports.emulators.stm32f429.serial_port import SerialPort
from fxhekm_hil.ports.emulators.system_control import ARCHITECTURE, SystemControl

RAM = range(0x20000000, 0x20030000)
_SLICE_SECONDS = 0.01  # of the board's time


class Nucleo:
    """A `Machine`. Tests may also reach its parts: cut `flash`'s power, or name clocks in `broken` and reset."""

    def __init__(self, image: bytes, wiring: Wiring | None = None) -> None:
        self.flash = flash.Flash(image)
        self.broken: set[str] = set()
        self.watchdog_resets = 0
        self.processor = Processor(self.flash.contents, flash.START, RAM, self._write_flash)
        self._wiring = wiring
        self.reset()

    def reset(self) -> None:
        """Cycle the power. Flash keeps its contents."""
        self.idle = False
        self._failure: DeviceError | None = None
        bus = self.bus = Bus(PERIPHERALS | ARCHITECTURE)
        self.processor.reset(bus)
        self.system = SystemControl(bus, self.processor, flash.START)
        self.clocks = Clocks(bus, self.broken)
        self.serial = SerialPort(bus, self.system, self.clocks)
        self.converters = Converters(bus, self.system, self.clocks, self._wiring)
        self._controller = flash.FlashController(bus, self.flash, self.processor.clock, self.clocks)
        waits.connect(bus, self.processor)
        Watchdog(bus, self.system, self.clocks)

    def run(self, received: bytes) -> bytes:
        """Hand `received` to the serial port, run until idle or for 10 ms of the board's time, and return its bytes."""
        self.serial.receive(received)
        return b"" if self.idle and not received else self._advance(_SLICE_SECONDS, rest=True)

    def wait(self, seconds: float) -> bytes:
        """Let this much of the board's time pass, idle or not, and return what it sent."""
        return b"".join(self._advance(_SLICE_SECONDS, rest=False) for _ in range(round(seconds / _SLICE_SECONDS)))

    def close(self) -> None:
        """Nothing is held but memory."""

    def _advance(self, seconds: float, rest: bool) -> bytes:
        if self._failure:
            raise self._failure
        serial, converters = self.serial, self.converters
        until = self.processor.clock.now + round(seconds * self.clocks.cpu_hz)
        try:
            self.idle = self.system.run(until, lambda: rest and not converters.running and serial.quiet)
        except WatchdogReset:
            self.reset()
            self.bus["RCC_CSR"]["WDGRSTF"] = 1
            self.watchdog_resets += 1
        except FirmwareFault as fault:
            self._failure = FirmwareFault(
                f"The emulated board faulted near {self.processor.pc & ~1:#010x}: {fault}. "
                "Look that address up in firmware.elf, or build the firmware again."
            )
            raise self._failure from None
        except flash.PowerCut as cut:
            self._failure = cut
            raise
        sent = bytes(serial.outgoing)
        serial.outgoing.clear()
        return sent

    def _write_flash(self, address: int, size: int, value: int) -> None:
        self._controller.write(address, size, value)


def create(firmware: str | os.PathLike[str], wiring: Wiring | None = None) -> Nucleo:
    """A board with the image `firmware` in its flash, about to boot."""
    try:
        image = Path(firmware).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {firmware}: {error.strerror}. `fxhekm build` writes firmware.bin.") from error
    if len(image) > flash.BYTES or int.from_bytes(image[:4], "little") - 1 not in RAM:
        raise InputError(f"{firmware} is not an image for the STM32F429. `fxhekm build` writes firmware.bin.")
    return Nucleo(image, wiring)
