"""The machine code that mpy-cross makes of the viper functions, run on an emulated 32-bit processor.

Each processor has its own code generator, and the unix port tries only that for x86-64. runtime.c stands in for the
rest of MicroPython, and the controller's memory is laid out by its own Python, on CPython.
"""

import ast
import io
import itertools
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from firmware.micropython.cases import SOURCES
from firmware.micropython.narrow import viper_functions
from fxhekm.support.compiler import WARNINGS, run_tool
from fxhekm_codegen.firmware import cached
from fxhekm_codegen.toolchain import find_compiler
from fxhekm_hil.cycles.timing import block_cost, timing_of

MPY_CROSS = (sys.executable, "-m", "mpy_cross")
ZIG_TARGETS = {
    "armv6m": "-target thumb-freestanding-eabi -mcpu=cortex_m0plus",
    "armv7emsp": "-target thumb-freestanding-eabi -mcpu=cortex_m0plus",
    "rv32imc": "-target riscv32-freestanding -mcpu=generic_rv32+m+c",
}
RUNTIME, VIPER, DATA, END = 0x10_0000, 0x20_0000, 0x30_0000, 0x40_0000
CPU = "cortex-m0plus"
# The mean cost of each service in runtime.c, by its number, in the real MicroPython 1.29: its py/ folder, compiled for
# a Cortex-M0+ with the rp2 port's optimisations, ran this controller under the cycle model. Looking a global up took
# from 157 to 217, as names collide in its cache. One function stands in for both 32 and 33, which took 46 and 17.
SERVICE_CYCLES = {3: 90, 4: 49, 5: 30, 7: 200, 9: 235, 27: 152, 32: 32}
_BYTECODE, _VIPER = 0, 2  # kinds of code
_TEXT, _BYTES, _INTEGER, _TUPLE = 5, 6, 7, 10  # kinds of constant


def cross_compile(name, source, architecture, folder, command=MPY_CROSS):
    (folder / f"{name}.py").write_text(source, encoding="utf-8")
    done = subprocess.run(
        [*command, f"-march={architecture}", f"{name}.py"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return Mpy((folder / f"{name}.mpy").read_bytes())


class Mpy:
    """Version 6 of the format in MicroPython's "MicroPython .mpy files"."""

    def __init__(self, data):
        self._file = io.BytesIO(data)
        magic, version, features, small_int_bits = self._file.read(4)
        assert (magic, version, small_int_bits) == (ord("M"), 6, 31)
        self.architecture = features >> 2
        names, self.constants = self._number(), self._number()
        self.names = [self._name() for _ in range(names)]
        for _ in range(self.constants):
            self._skip_constant()
        self.functions = list(self._code())  # those in viper, in the order of the source
        assert not self._file.read()

    def _number(self):
        value = 0
        while (byte := self._file.read(1)[0]) & 0x80:
            value = value << 7 | byte & 0x7F
        return value << 7 | byte

    def _name(self):
        """None for a name that is built into every MicroPython."""
        length = self._number()
        return None if length & 1 else self._file.read(length // 2 + 1)[:-1].decode()

    def _skip_constant(self):
        kind = self._file.read(1)[0]
        if kind == _TUPLE:
            for _ in range(self._number()):
                self._skip_constant()
        elif kind >= _TEXT:
            self._file.read(self._number() + (kind in (_TEXT, _BYTES)))

    def _code(self):
        head = self._number()
        code = self._file.read(head >> 3)
        if head & 3 != _BYTECODE:
            assert head & 3 == _VIPER
            self._number()  # its flags
            yield code
        for _ in range(self._number() if head & 4 else 0):
            yield from self._code()


def _runtime(architecture):
    (command, version), source = find_compiler("zig"), Path(__file__).with_name("runtime.c")
    flags = [*ZIG_TARGETS[architecture].split(), "-O2", "-ffreestanding", "-nostdlib", *WARNINGS]
    flags += ["-Wno-cast-function-type", "-Wl,--entry=replay", f"-Wl,--image-base={RUNTIME:#x}"]

    def link(folder):
        run_tool([*command, *flags, str(source), "-o", str(folder / "runtime.elf")], "The cross compiler")

    return cached([version, flags, source], link) / "runtime.elf"


class Processor:
    def __init__(self, architecture, folder, sources=SOURCES, command=MPY_CROSS):
        import unicorn
        from elftools.elf.elffile import ELFFile

        self._thumb = architecture.startswith("arm")
        if self._thumb:
            arm, self._cpu = unicorn.arm_const, unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
            self._cpu.ctl_set_cpu_model(getattr(arm, f"UC_CPU_ARM_CORTEX_M{0 if architecture == 'armv6m' else 4}"))
            self._registers = arm.UC_ARM_REG_R0, arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR
        else:
            riscv, self._cpu = unicorn.riscv_const, unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            self._registers = riscv.UC_RISCV_REG_A0, riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_RA
        self._cpu.mem_map(RUNTIME, DATA - RUNTIME)
        self._cpu.mem_map(DATA, END - DATA, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        with _runtime(architecture).open("rb") as file:
            elf = ELFFile(file)
            for segment in elf.iter_segments("PT_LOAD"):
                self._cpu.mem_write(segment["p_vaddr"], segment.data())
            self._entry = elf["e_entry"]
        self._free = VIPER
        self._services = services = self._call(self._words(*[0] * 7))
        self._names = {"_memory": 0}
        for name, source in sources.items():
            if functions := viper_functions(ast.parse(source)):
                self._load(cross_compile(name, source, architecture, folder, command), functions, services)

    def replay(self, controller, x, e):
        """The results, as `Case.in_c` gives them. `controller` is from a NarrowBoard, and receives the final state."""
        self._free, memory = DATA, memoryview(controller._memory).cast("B")
        self._names["_memory"] = self._place(memory)
        signals = [self._place(signal) for signal in (x, e, np.zeros_like(x))]
        entries = self._names["output"], self._names["adapt"]
        self._call(self._words(self._words(*self._names.values()), *entries, *signals, len(x)))
        memory[:] = self._cpu.mem_read(self._names["_memory"], len(memory))
        y = np.frombuffer(self._cpu.mem_read(signals[2], x.nbytes), np.int16)
        return [y, controller.weights(), controller.counters(), controller.muted()]

    def cycles(self, controller, x, e):
        """The modelled cycles of each sample on a Cortex-M0+: the viper code's, and `SERVICE_CYCLES` for its calls."""
        import unicorn

        blocks = []
        hook = self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, lambda _, address, size, __: blocks.append((address, size)))
        self._cpu.ctl_flush_tb()
        self.replay(controller, x, e)
        self._cpu.hook_del(hook)
        services = {self._address(self._services + 4 * number): cycles for number, cycles in SERVICE_CYCLES.items()}
        output = self._address(self._names["output"] + 12)

        @cache
        def cost(block, following):
            jump = timing_of(CPU).taken_branch * (following != sum(block))
            return block_cost(bytes(self._cpu.mem_read(*block)), CPU).cycles + jump + services.get(following, 0)

        samples = []
        for block, (following, _) in itertools.pairwise(blocks):
            if block[0] == output:
                samples.append(0)
            if block[0] >= VIPER:
                samples[-1] += cost(block, following)
        return samples

    def _address(self, pointer):
        """Of the code that the word at `pointer` points to."""
        return int.from_bytes(self._cpu.mem_read(pointer, 4), "little") & ~1

    def _load(self, module, functions, services):
        for name in filter(None, module.names):
            self._names.setdefault(name, 0)
        numbers = [[*self._names].index(name) if name else 0xFFFF for name in module.names]
        table = self._place(np.uint16(numbers))
        constants = self._words(*[services] * module.constants)  # the only one that viper code may use here
        context = self._words(0, table, table, constants)  # the second word stands for the module's globals
        for function, code in zip(functions, module.functions, strict=True):
            self._names[function.name] = self._words(0, context, 0, self._place(code) | self._thumb)

    def _place(self, data):
        data, address = bytes(data), self._free
        self._cpu.mem_write(address, data)
        self._free += -(-len(data) // 8) * 8
        return address

    def _words(self, *words):
        return self._place(np.uint32(words))

    def _call(self, job):
        stop = VIPER - 8
        for register, value in zip(self._registers, (job, END, stop | self._thumb), strict=True):
            self._cpu.reg_write(register, value)
        self._cpu.emu_start(self._entry, stop, timeout=60_000_000)
        return self._cpu.reg_read(self._registers[0])
