"""rp2040py's chip, and the loop that runs it: time, the cost of interrupts, faults, and a faster way through RAM."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.rp2040 import RP2040

from fxhekm.support import compile_for_host
from fxhekm_hil.cycles.timing import timing_of
from fxhekm_hil.ports.emulators.bus import FirmwareFault

ROM = range(0x4000)
RAM = range(0x20000000, 0x20042000)
_TIMING = timing_of("cortex-m0plus")
_UNDERCOUNTED = (0xB5, 0xBD)  # PUSH with LR and POP with PC: rp2040py leaves out that register's cycle
_LONGEST_RUN = 2**20  # cycles


class RamCode(ctypes.Structure):
    """The twin of `processor` in ram_code.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("registers", "ram")),
        *((name, ctypes.c_uint32) for name in ("ram_start", "ram_bytes", "apsr")),
    )
    apsr: int


@cache
def _run_from_ram() -> Callable[[Any, int], int]:
    source = Path(__file__).with_name("ram_code.c")
    return ctypes.PyDLL(str(compile_for_host("ram_code.so", [source], [], ["-shared", "-fPIC"]))).run_from_ram


def _address_of(memory: Any) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


class Processor:
    """A chip at power-up. With `shortcut`, ram_code.c runs the instructions that touch only registers and RAM.

    Whatever rp2040py would only warn of is a `FirmwareFault`, unless the boot ROM does it.
    """

    def __init__(self, shortcut: bool) -> None:
        chip = self.chip = _new_chip()
        chip.logger, chip.on_break = self, self._on_breakpoint
        self.core, self.clock = chip.core, chip.clock
        self.cycle_ns = 8.0
        self.halted = self.debugged = False  # a breakpoint halts only under a debugger
        self._shared: RamCode | None = None
        # Where rp2040py has no compiled core, its registers are a list, which cannot be shared.
        if shortcut and sys.byteorder == "little" and not isinstance(self.core.registers, list):
            self._shared = RamCode(_address_of(self.core.registers), _address_of(chip.sram), RAM.start, len(RAM))

    def run(self, until_ns: float, settled: Callable[[], bool]) -> bool:
        """Let time pass up to `until_ns`. Ends early, with True, if the main loop sleeps and is `settled`."""
        core, clock, registers, fetch = self.core, self.clock, self.core.registers, self.chip.read_uint16
        shared, tick = self._shared, clock.tick
        run_from_ram, pointer = (_run_from_ram(), ctypes.byref(shared)) if shared else (None, None)
        end = clock.create_alarm(lambda: None)  # so that there is always a next alarm
        end.schedule(until_ns - clock.nanos + 1)
        try:
            while clock.nanos < until_ns and not self.halted:
                if core.waiting:
                    if not core.ipsr and settled():
                        return True
                    self.pass_time(clock.nanos_to_next_alarm)
                    if not core.waiting:  # rp2040py has entered the handler
                        tick(_TIMING.interrupt_entry * self.cycle_ns)
                    continue
                if core.interrupts_updated and core.check_for_interrupts():
                    tick(_TIMING.interrupt_entry * self.cycle_ns)
                    continue
                if shared and run_from_ram and registers[15] >= RAM.start:
                    budget = min(-int(-clock.nanos_to_next_alarm // self.cycle_ns), _LONGEST_RUN)
                    shared.apsr = core.apsr
                    cycles = run_from_ram(pointer, budget)
                    if cycles < 0:
                        raise FirmwareFault("it made an unaligned access, or jumped to what is not Thumb code")
                    if cycles:
                        core.apsr = shared.apsr
                        tick(cycles * self.cycle_ns)
                        if cycles >= budget:
                            continue
                handling, extra = core.ipsr, fetch(registers[15] & ~1) >> 8 in _UNDERCOUNTED
                cycles = core.execute_instruction() + extra
                tick((cycles + _TIMING.interrupt_exit * (core.ipsr != handling)) * self.cycle_ns)
                if core.waiting and core.interrupts_updated and core.check_for_interrupts():
                    core.waiting = False  # rp2040py would sleep through one that came during the WFI itself
                    tick(_TIMING.interrupt_entry * self.cycle_ns)
        finally:
            end.cancel()
        return False

    def set_rate(self, hz: float) -> None:
        """The clock has changed. Time goes on from a whole nanosecond, so that at 125 MHz its sums are exact."""
        self.cycle_ns = 1e9 / hz
        self.clock.tick(round(self.clock.nanos) + 1 - self.clock.nanos)

    def pass_time(self, nanoseconds: float) -> None:
        """The processor is asleep, or waiting in a loop. It goes on at a whole cycle."""
        self.clock.tick(-(-nanoseconds // self.cycle_ns) * self.cycle_ns)

    def warning(self, part: str, message: str) -> None:
        """As rp2040py's logger."""
        if self.core.pc in ROM:
            return
        if self.core.sp < RAM.start + 64:
            raise FirmwareFault("its stack overflowed")
        raise FirmwareFault(f"rp2040py's {part} says '{message}'")

    error = warning

    def info(self, part: str, message: str) -> None:
        """As rp2040py's logger."""

    debug = info

    def _on_breakpoint(self, _: int) -> None:
        self.core.pc -= 2
        if not self.debugged:
            raise FirmwareFault("it met an undefined instruction or a breakpoint, as in flash that cannot be read")
        self.halted = True


def _new_chip() -> Any:
    chip: Any = RP2040()
    for index, word in enumerate(BOOTROM_B1):  # `load_bootrom` would erase 16 MiB of flash once more
        chip.bootrom[index] = word
    chip.core.reset()
    chip.sram[:] = b"\xa5" * len(RAM)  # real RAM does not wake up as zeros
    chip.qspi[1].set_input_value(True)  # BOOTSEL is not pressed
    return chip
