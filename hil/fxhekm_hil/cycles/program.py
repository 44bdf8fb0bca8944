"""C functions on a bare emulated processor, with their instructions and modelled cycles counted."""

import hashlib
import struct
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fxhekm.support import DeviceError, ToolchainError, cache_folder, run_tool
from fxhekm_codegen.toolchain import CORE, INSTALL, LANGUAGE, SECTIONS, find_compiler
from fxhekm_hil.cycles.clock import Clock
from fxhekm_hil.cycles.timing import Cost, timing_of

_CPU_FLAGS = {
    ("cortex-m4", "zig"): "-target thumb-freestanding-eabihf -mcpu=cortex_m4+vfp4d16sp -fomit-frame-pointer",
    ("cortex-m4", "gcc"): "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -nostdlib",
    ("cortex-m0plus", "zig"): "-target thumb-freestanding-eabi -mcpu=cortex_m0plus -fomit-frame-pointer",
    ("cortex-m0plus", "gcc"): "-mcpu=cortex-m0plus -mthumb -nostdlib",
}
_CODE, _RAM, _REGION_BYTES, _STACK_BYTES = 0x0800_0000, 0x2000_0000, 2**21, 2**13
FLASH_WAIT_STATES = 5  # of an STM32F429 at 180 MHz
_RETURN = _CODE + _REGION_BYTES - 4
_LINKER_SCRIPT = f"""
ENTRY(start)
SECTIONS {{
    . = {_CODE:#x}; start = .;
    .text : {{ KEEP(*(.text.fxhekm_* .text.unlikely.fxhekm_* .text.entry_*)) *(.text* .rodata*) }}
    /DISCARD/ : {{ *(.ARM.exidx*) }}
    . = {_RAM:#x};
    .data : {{ *(.data* .bss* COMMON) }}
    heap = .;
}}
"""


def compile_program(sources: Sequence[Path], cpu: str, compiler: str = "zig", flags: Sequence[str] = ()) -> Path:
    """Build an ELF file in the cache, as the firmware is built. It keeps the functions named fxhekm_* or entry_*."""
    timing_of(cpu)
    command, version = find_compiler(compiler)
    options = [*_CPU_FLAGS[cpu, compiler].split(), *LANGUAGE, *SECTIONS, "-Wl,--gc-sections", f"-I{CORE}", *flags]
    key = hashlib.sha256(repr((version, options, _LINKER_SCRIPT)).encode())
    for path in (
        *sources,
        *sorted(header for folder in {CORE, *(s.parent for s in sources)} for header in folder.glob("*.h")),
    ):
        key.update(path.read_bytes())
    product = cache_folder() / "programs" / f"{key.hexdigest()[:20]}.elf"
    if product.is_file():
        return product
    try:
        product.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=product.parent) as folder:
            script, built = Path(folder, "program.ld"), Path(folder, "program.elf")
            script.write_text(_LINKER_SCRIPT, encoding="ascii")
            linking = [f"-Wl,-T,{script}", "-o", str(built), *(["-lgcc"] if compiler == "gcc" else [])]
            run_tool([*command, *options, *map(str, sources), *linking], "The cross compiler")
            built.replace(product)
    except OSError as error:
        raise ToolchainError(f"Cannot write to {product.parent}: {error.strerror}. Set FXHEKM_CACHE.") from error
    return product


@dataclass(frozen=True)
class Returned:
    """A function's result, read as each type that it may have."""

    integer: int  # signed, 32 bits
    wide: int  # signed, 64 bits
    real: float


@lru_cache(maxsize=16)
def _contents(elf: Path) -> tuple[list[tuple[int, bytes]], dict[str, int]]:
    """Each section's address and bytes, and the symbols. The file is named by a hash, so it never changes."""
    from elftools.elf.elffile import ELFFile

    with elf.open("rb") as file:
        image: Any = ELFFile(file)
        sections = filter(None, map(image.get_section_by_name, (".text", ".data")))
        symbols = {symbol.name: symbol["st_value"] for symbol in image.get_section_by_name(".symtab").iter_symbols()}
        return [(section["sh_addr"], section.data()) for section in sections], symbols


class Program:
    """An ELF file from `compile_program`, loaded. Memory keeps its contents from one call to the next."""

    def __init__(self, elf: Path, cpu: str) -> None:
        try:
            import unicorn

            sections, self.symbols = _contents(elf)
        except ImportError as error:
            raise ToolchainError(f"Counting cycles needs {error.name}. {INSTALL}") from error
        self._unicorn: Any = unicorn
        self._arm: Any = unicorn.arm_const
        self._cpu, self._taken_branch = cpu, timing_of(cpu).taken_branch
        self._has_fpu = cpu == "cortex-m4"
        self._machine = self._unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self._machine.ctl_set_cpu_model(
            self._arm.UC_CPU_ARM_CORTEX_M4 if self._has_fpu else self._arm.UC_CPU_ARM_CORTEX_M0
        )
        for start in (_CODE, _RAM):
            self._machine.mem_map(start, _REGION_BYTES)
        for address, contents in sections:
            self._machine.mem_write(address, contents)
        self._free = self.symbols["heap"]
        self._clock: Clock | None = None
        self.cost = Cost(0, 0)  # of the last call while counting, up to its return, from memory that never waits
        self.flash_waits = 0  # what that call takes beyond it from flash, with the caches as earlier calls left them

    def place(self, array: NDArray[Any], skew: int = 0) -> int:
        """Copy `array` into fresh memory, `skew` bytes past a multiple of eight, and return its address."""
        address = -(-self._free // 8) * 8 + skew
        self._free = address + array.nbytes
        if self._free > _RAM + _REGION_BYTES - _STACK_BYTES:
            raise DeviceError("The emulated processor is out of memory. Use shorter filters.")
        self.write(address, array)
        return int(address)

    def write(self, address: int, array: NDArray[Any]) -> None:
        self._machine.mem_write(address, array.tobytes())

    def read(self, address: int, dtype: DTypeLike, count: int) -> NDArray[Any]:
        return np.frombuffer(self._machine.mem_read(address, count * np.dtype(dtype).itemsize), dtype)

    def start_counting(self) -> None:
        """From now on, keep `cost`, `flash_waits` and `profile`."""
        if not self._clock:
            self._clock = Clock(self._machine, self._cpu, _CODE, lambda *block: bytes(self._machine.mem_read(*block)))
            self._clock.wait_states = FLASH_WAIT_STATES
            self._clock.look_closely()
            self._machine.ctl_flush_tb()

    @property
    def profile(self) -> dict[int, int]:
        """The cycles counted so far, by the address of each straight-line block, without the branches between."""
        spent = np.ctypeslib.as_array(self._clock.spent.contents) if self._clock else np.zeros(0)
        return {_CODE + 2 * int(halfword): int(spent[halfword]) for halfword in np.flatnonzero(spent)}

    def call(self, function: str, *arguments: int | float) -> Returned:
        """Call `function` as C would. A Python float is passed as a float, and an int as a 32-bit word."""
        machine, arm = self._machine, self._arm
        words: list[int] = []
        floats = 0
        for argument in arguments:
            if not isinstance(argument, float):
                words.append(argument & 0xFFFF_FFFF)
            elif self._has_fpu:
                machine.reg_write(arm.UC_ARM_REG_S0 + floats, _bits(argument))
                floats += 1
            else:
                words.append(_bits(argument))
        stack = _RAM + _REGION_BYTES - 64
        if len(words) > 4:
            self.write(stack, np.array(words[4:], "<u4"))
        for index, word in enumerate(words[:4]):
            machine.reg_write(arm.UC_ARM_REG_R0 + index, word)
        machine.reg_write(arm.UC_ARM_REG_SP, stack)
        machine.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        clock = self._clock
        started = clock.now if clock else 0
        try:
            machine.emu_start(self.symbols[function] | 1, _RETURN)
        except self._unicorn.UcError as error:
            raise DeviceError(f"{function} faulted at {machine.reg_read(arm.UC_ARM_REG_PC):#x}: {error}") from error
        if clock:
            self.cost = Cost(clock.instructions, clock.now - clock.waited - started + self._taken_branch)
            self.flash_waits = clock.waited
            clock.instructions = clock.waited = clock.block_end = 0
        raw = struct.pack("<2I", machine.reg_read(arm.UC_ARM_REG_R0), machine.reg_read(arm.UC_ARM_REG_R1))
        real = struct.pack("<I", machine.reg_read(arm.UC_ARM_REG_S0)) if self._has_fpu else raw[:4]
        return Returned(*struct.unpack("<iqf", raw[:4] + raw + real))


def _bits(value: float) -> int:
    return int(np.float32(value).view(np.uint32))
