"""A Cortex-M4F in unicorn, with what unicorn leaves out: time, sleep, interrupts and the FPU's access control."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

from unicorn import arm_const as arm
from unicorn import unicorn_const as unicorn
from unicorn.unicorn_py3.unicorn import Uc, UcError, uclib

from fxhekm_hil.cycles.clock import CODE_BYTES, NEVER, Clock
from fxhekm_hil.cycles.timing import timing_of
from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault

__all__ = ["NEVER", "Clock", "Processor"]

_RETURN = 0x1FFF0000  # handlers return to a WFI here, in the boot ROM's place
_WFI = b"\x30\xbf"
_FRAME_BYTES = 104  # with the floating-point registers
_BREAKPOINT = 7  # unicorn's number for it
_PAGE = 0x1000
_IT_STATE = 0x0600FC00
_CPU = "cortex-m4"
_TIMING = timing_of(_CPU)

_Read = ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_void_p, ctypes.c_uint64, ctypes.c_uint, ctypes.c_void_p)
_Write = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint64, ctypes.c_uint, ctypes.c_uint64, ctypes.c_void_p)


class Processor:
    """Runs code from `flash`. Any fault is raised as `FirmwareFault`, and does not reach the firmware's handler."""

    def __init__(
        self, flash: bytearray, flash_start: int, ram: range, on_flash_write: Callable[[int, int, int], None]
    ) -> None:
        """`reset` must follow."""
        self._flash, self._flash_start, self.ram = flash, flash_start, ram
        self._ram_executes = False
        self._failure: BaseException | None = None
        self.engine: Any = Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.engine.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self.engine.ctl_set_tcg_buffer_size(8 << 20)
        self.engine.ctl_exits_enabled(True)  # with none set, no translated code is discarded between runs
        # What happens at every sample goes straight to the library: the bindings take three times as long.
        self._handle, self._word = self.engine._uch, ctypes.c_uint32()
        self._word_pointer = ctypes.byref(self._word)
        self._map_memory(on_flash_write)
        self._map_registers()
        self.clock = Clock(self.engine, _CPU, flash_start, self._read_code)
        self._blank = self.engine.context_save()
        self._spare_contexts: list[Any] = []

    def reset(self, bus: Bus) -> None:
        """Start afresh on `bus`, with the stack pointer and the first instruction that the start of flash gives."""
        self._bus = bus
        self.asleep = self.at_breakpoint = False
        self.handling: list[tuple[int, Any, int]] = []  # for each active exception: priority, and where to return
        self._float_context = 0  # cycles to stack the FPU's registers, once any code has used them
        self.allow_fpu(False)
        self.guard = range(0)  # RAM below the stack, which the memory protection unit forbids
        self.bus_waits: dict[int, int] = {}  # the cycles that an access to a register adds, by its address >> 16
        self.clock.wait_states = self.clock.remapped = 0
        self._at_zero[:] = self._flash[:CODE_BYTES]
        self.engine.ctl_flush_tb()  # flash may hold other code now
        self.engine.context_restore(self._blank)
        self.engine.mem_write(self.ram.start, b"\xa5" * len(self.ram))  # real RAM does not wake up as zeros
        stack, entry = struct.unpack_from("<2I", self._flash)
        self._set(arm.UC_ARM_REG_SP, stack & ~3)
        self.pc: int = entry

    def _map_memory(self, on_flash_write: Callable[[int, int, int], None]) -> None:
        engine, start = self.engine, self._flash_start
        self._flash_view = (ctypes.c_char * len(self._flash)).from_buffer(self._flash)
        code = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        engine.mem_map_ptr(start, len(self._flash), unicorn.UC_PROT_ALL, ctypes.addressof(self._flash_view))
        engine.mem_protect(start, len(self._flash), code)  # only so are stores dropped, and left to the controller
        self._at_zero = bytearray(CODE_BYTES)
        self._zero_view = (ctypes.c_char * CODE_BYTES).from_buffer(self._at_zero)
        engine.mem_map_ptr(0, CODE_BYTES, code, ctypes.addressof(self._zero_view))
        engine.mem_map(_RETURN, _PAGE, code)
        engine.mem_write(_RETURN, _WFI)
        engine.mem_map(self.ram.start, len(self.ram), unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)

        def write_flash(_: Any, access: int, address: int, size: int, value: int, __: None) -> bool:
            self._forget_condition()
            try:
                on_flash_write(address, size, value & 0xFFFFFFFF)
            except BaseException as error:
                self._fail(error)
            return True

        engine.hook_add(unicorn.UC_HOOK_MEM_WRITE_PROT, write_flash, None, start, start + len(self._flash) - 1)
        engine.hook_add(unicorn.UC_HOOK_INTR, self._on_exception)
        # Unicorn checks every store to an executable page for self-modifying code, which takes five times longer.
        engine.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)
        engine.hook_add(unicorn.UC_HOOK_TLB_FILL, self._on_page)

    def _map_registers(self) -> None:
        def read(_: int, offset: int, size: int, base: int) -> int:
            self.clock.now += self.bus_waits.get(base + offset >> 16, 0)
            try:
                return self._bus.read(base + offset, size)
            except BaseException as error:
                return self._fail(error)

        def write(_: int, offset: int, size: int, value: int, base: int) -> None:
            self.clock.now += self.bus_waits.get(base + offset >> 16, 0)
            try:
                self._bus.write(base + offset, value, size)
            except BaseException as error:
                self._fail(error)

        self._accessors = _Read(read), _Write(write)
        for base, length in ((0x40000000, 0x20000000), (0xE0000000, 0x100000)):
            uclib.uc_mmio_map(self._handle, base, length, self._accessors[0], base, self._accessors[1], base)

    def allow_fpu(self, enabled: bool) -> None:
        """CPACR has changed. Blocks are checked when they are priced, so forget their prices."""
        self._fpu_enabled = enabled
        self.clock.forget_prices()

    def show_ram_at_zero(self, length: int) -> None:
        """From now on, code at address 0 is what the first `length` bytes of RAM hold at this moment."""
        self._at_zero[:] = self.engine.mem_read(self.ram.start, length).ljust(CODE_BYTES, b"\xff")
        self.clock.remapped = 1
        self.clock.forget_prices()

    def allow_code_in_ram(self) -> None:
        """For a debugger's flash algorithm. Stores become slower."""
        self._ram_executes = True
        self.engine.mem_protect(self.ram.start, len(self.ram), unicorn.UC_PROT_ALL)
        self.engine.ctl(unicorn.UC_CTL_TLB_FLUSH, unicorn.UC_CTL_IO_WRITE)

    @property
    def masked(self) -> bool:
        """Whether PRIMASK holds interrupts off."""
        return bool(self._get(arm.UC_ARM_REG_PRIMASK))

    def interrupt(self, vector: int, priority: int) -> None:
        """Enter the handler whose address is stored at `vector`."""
        engine = self.engine
        if self._spare_contexts:
            engine.context_update(context := self._spare_contexts.pop())
        else:
            context = engine.context_save()
        stack = self._get(arm.UC_ARM_REG_SP)
        self.handling.append((priority, context, self.pc))
        engine.context_restore(self._blank)  # the only way to leave an IT block
        self._set(arm.UC_ARM_REG_SP, stack - _FRAME_BYTES & ~7)
        self._set(arm.UC_ARM_REG_LR, _RETURN | 1)
        if not 0 <= vector - self._flash_start < len(self._flash):
            raise FirmwareFault("its vector table is outside flash, which is not modelled")
        (self.pc,) = struct.unpack_from("<I", self._flash, vector - self._flash_start)
        self.asleep = False
        self.clock.now += _TIMING.interrupt_entry + self._float_context + self.clock.wait_states  # for the vector

    def execute(self, deadline: int) -> None:
        """Run until the cycle count reaches `deadline`, a handler returns, or the program sleeps."""
        clock, engine = self.clock, self.engine
        if not self.pc & 1:
            raise FirmwareFault(f"it jumped to {self.pc:#010x}, which is not Thumb code")
        clock.deadline, clock.stopped, clock.block_end = deadline, 0, 0
        try:
            engine.emu_start(self.pc, 0)
        except UcError as error:
            self._failure = self._failure or FirmwareFault(self._explain(error))
        self.pc = self._get(arm.UC_ARM_REG_PC) | 1
        if self._failure:
            failure, self._failure = self._failure, None
            raise failure
        if clock.stopped or self.at_breakpoint:
            return
        if self.pc == _RETURN + len(_WFI) + 1:
            _, context, self.pc = self.handling.pop()
            engine.context_restore(context)
            self._spare_contexts.append(context)
            clock.now += _TIMING.interrupt_exit + self._float_context
        else:
            self.asleep = True

    def _get(self, register: int) -> int:
        uclib.uc_reg_read(self._handle, register, self._word_pointer)
        return self._word.value

    def _set(self, register: int, value: int) -> None:
        self._word.value = value
        uclib.uc_reg_write(self._handle, register, self._word_pointer)

    def _explain(self, error: Any) -> str:
        if self._get(arm.UC_ARM_REG_SP) < self.ram.start + 64 and error.errno == unicorn.UC_ERR_WRITE_UNMAPPED:
            return "its stack overflowed"
        return f"the processor stopped with '{error}'"

    def _fail(self, error: BaseException) -> int:
        """An exception cannot pass through unicorn, so keep it for `execute` to raise."""
        self._failure = self._failure or error
        self.engine.emu_stop()
        return 0

    def _forget_condition(self) -> None:
        """Before a memory hook inside an IT block, unicorn stores the IT state, and the next block would inherit it."""
        if (status := self._get(arm.UC_ARM_REG_CPSR)) & _IT_STATE:
            self._set(arm.UC_ARM_REG_CPSR, status & ~_IT_STATE)

    def _on_page(self, _: Any, address: int, access: int, entry: Any, __: None) -> bool:
        if access != unicorn.UC_MEM_FETCH:
            self._forget_condition()
        if address in self.guard:
            self._fail(FirmwareFault("its stack overflowed"))
        data_only = address in self.ram and not self._ram_executes
        entry.paddr = address
        entry.perms = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE if data_only else unicorn.UC_PROT_ALL
        return True

    def _on_exception(self, _: Any, number: int, __: None) -> None:
        if number == _BREAKPOINT and self._ram_executes:
            self.at_breakpoint = True
            self.engine.emu_stop()
        else:
            self._fail(FirmwareFault(f"the processor raised an exception (unicorn's number {number})"))

    def _read_code(self, address: int, size: int) -> bytes:
        code = bytes(self.engine.mem_read(address, size))
        if (
            address < CODE_BYTES
            and self.clock.remapped
            and code != self.engine.mem_read(self.ram.start + address, size)
        ):
            self._fail(FirmwareFault("it overwrote its code in RAM"))
        if _uses_fpu(code):
            if not self._fpu_enabled:
                self._fail(FirmwareFault("it ran floating-point code without enabling the FPU in CPACR"))
            self._float_context = _TIMING.float_context
        return code


def _uses_fpu(code: bytes) -> bool:
    """Whether these Thumb instructions include one for coprocessor 10 or 11."""
    halfwords = iter(struct.unpack(f"<{len(code) // 2}H", code))
    for first in halfwords:
        if first >= 0xE800:
            second = next(halfwords, 0)
            if first & 0xEC00 == 0xEC00 and second & 0x0E00 == 0x0A00:
                return True
    return False
