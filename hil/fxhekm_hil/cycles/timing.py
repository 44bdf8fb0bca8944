"""The instruction timings that Arm publishes for the Cortex-M4 and M0+, with memory that never waits.

Where a manual gives a range, the model takes its middle. docs/reference/performance.md says what it leaves out.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from fxhekm.support import InputError, ToolchainError, suggest
from fxhekm_codegen.toolchain import INSTALL

_CONDITIONS = ("", "eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le")
_REGISTER = re.compile(r"\b(?:[rsd]\d+|s[blp]|[fi]p|lr|pc)\b")

_LOADS = frozenset({"ldr", "ldrb", "ldrh", "ldrsb", "ldrsh", "ldrex", "ldrexb", "ldrexh", "strex", "strexb", "strexh"})
_STORES = frozenset({"str", "strb", "strh"})
_MULTIPLE = frozenset({"ldm", "ldmdb", "stm", "stmdb", "push", "pop"})
_FLOAT_MULTIPLE = frozenset({"vldmia", "vldmdb", "vstmia", "vstmdb", "vpush", "vpop"})
_FLOAT_ACCUMULATE = frozenset({"vmla", "vmls", "vnmla", "vnmls", "vfma", "vfms", "vfnma", "vfnms"})
_FLOAT_ARITHMETIC = _FLOAT_ACCUMULATE | {"vadd", "vsub", "vmul", "vnmul", "vdiv", "vsqrt", "vcvt", "vcvtr"}
_LONG_MULTIPLIES = frozenset({"smull", "umull", "smlal", "umlal"})
_NO_RESULT = frozenset({"cmp", "cmn", "tst", "teq", "cbz", "cbnz", "bx", "blx", "msr"})
_M4 = {
    **dict.fromkeys(("mla", "mls", "mrs", "msr", "cpsid", "cpsie", "tbb", "tbh"), 2),
    **dict.fromkeys(("ldrd", "strd", "isb", *_FLOAT_ACCUMULATE), 3),
    **dict.fromkeys(("sdiv", "udiv"), 7),  # 2 to 12
    **dict.fromkeys(("vdiv", "vsqrt"), 14),
}
_M0 = {
    **dict.fromkeys((*_LOADS, *_STORES, "bl", "wfi", "wfe"), 2),
    **dict.fromkeys(("mrs", "msr", "dmb", "dsb", "isb"), 3),
}
_MEMORY = _LOADS | _STORES | _MULTIPLE | _FLOAT_MULTIPLE | {"ldrd", "strd", "vldr", "vstr"}
_NAMED = _MEMORY | _FLOAT_ARITHMETIC | _LONG_MULTIPLIES | _NO_RESULT | _M4.keys() | _M0.keys() | {"vmov"}
_PLAIN_NAMES = {name + condition: name for name in _NAMED - {"bl"} for condition in _CONDITIONS}


@dataclass(frozen=True)
class _Instruction:
    name: str  # without its condition, width or type
    registers: tuple[str, ...]
    address: tuple[str, ...]  # the registers that a load or store finds its address with
    listed_words: int  # between braces

    @property
    def is_single_load(self) -> bool:
        return self.name in _LOADS or (self.name == "vldr" and self.registers[0][0] == "s")

    @property
    def results(self) -> tuple[str, ...]:
        """The core registers that a data-processing instruction writes."""
        if self.name in _MEMORY | _NO_RESULT:
            return ()
        return self.registers[: 2 if self.name in _LONG_MULTIPLIES else 1]


_NOTHING = _Instruction("", (), (), 0)


def _m4_cycles(this: _Instruction, before: _Instruction) -> int:
    name = this.name
    # After a single load, the next single load or store overlaps with it, unless it needs that value for its address.
    # Arm does not say whether a float load does so too. Taking it that it does flatters a rival more than this core.
    overlaps = before.is_single_load and before.registers[0] not in this.address
    if this.is_single_load:
        cycles = 2 - overlaps
    elif name in _STORES:
        cycles = 1 if len(this.address) == 1 else 2 - overlaps
    elif name in _MULTIPLE | _FLOAT_MULTIPLE:
        cycles = 1 + this.listed_words
    elif name in ("vldr", "vstr"):
        cycles = 1 + _words(this.registers[:1])
    elif name == "vmov":
        cycles = 2 if len(this.registers) > 2 else 1
    else:
        cycles = _M4.get(name, 1)
    waits_for_address = any(register in this.address for register in before.results)
    waits_for_float = before.name in _FLOAT_ARITHMETIC and before.registers[0] in _float_inputs(this)
    return cycles + waits_for_address + waits_for_float


def _float_inputs(this: _Instruction) -> tuple[str, ...]:
    """What an instruction needs in its first cycle: a multiply-accumulate takes its addend later."""
    if this.name in ("vldr", "vldmia", "vldmdb", "vpop"):
        return ()
    return this.registers if this.name.startswith(("vst", "vpush", "vcmp")) else this.registers[1:]


def _m0_cycles(this: _Instruction, _: _Instruction) -> int:
    if this.name in _MULTIPLE:
        return 1 + this.listed_words + ("pc" in this.registers)
    return _M0.get(this.name, 1)


@dataclass(frozen=True)
class Timing:
    """One processor's costs beyond `block_cost`, in cycles."""

    taken_branch: int  # to refill the pipeline
    interrupt_entry: int
    interrupt_exit: int
    float_context: int  # more, each way, for a handler that uses the FPU while the interrupted code did too
    instruction: Callable[[_Instruction, _Instruction], int]


_TIMINGS: Mapping[str, Timing] = {
    "cortex-m4": Timing(2, 12, 10, 17, _m4_cycles),
    "cortex-m0plus": Timing(1, 15, 15, 0, _m0_cycles),  # Arm gives no exit time, so it is taken as the entry's
}


@dataclass(frozen=True)
class Cost:
    """Work done by a processor."""

    instructions: int
    cycles: int  # modelled


def timing_of(cpu: str) -> Timing:
    """For "cortex-m4" or "cortex-m0plus"."""
    if cpu not in _TIMINGS:
        raise InputError(f"There is no cycle model of '{cpu}'. {suggest(cpu, _TIMINGS)}")
    return _TIMINGS[cpu]


@lru_cache(maxsize=2**14)
def block_cost(code: bytes, cpu: str) -> Cost:
    """The cost of running straight through Thumb `code`. Add `taken_branch` if it is left by a jump of any kind."""
    cycles_of, instructions = timing_of(cpu).instruction, _decode(code)
    return Cost(len(instructions), sum(map(cycles_of, instructions, [_NOTHING, *instructions])))


def _words(registers: tuple[str, ...]) -> int:
    return sum(2 if register[0] == "d" else 1 for register in registers)


def _decode(code: bytes) -> list[_Instruction]:
    try:
        import capstone
    except ImportError as error:
        raise ToolchainError(f"The cycle model needs capstone. {INSTALL}") from error
    decoder = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS)
    return [_parse(mnemonic, operands) for _, _, mnemonic, operands in decoder.disasm_lite(code, 0)]


def _parse(mnemonic: str, operands: str) -> _Instruction:
    name = mnemonic.partition(".")[0]
    name = _PLAIN_NAMES.get(name, name)
    registers, bracketed, listed = (
        tuple(_REGISTER.findall(text)) for text in (operands, operands.partition("[")[2], operands.partition("{")[2])
    )
    base = ("sp",) if name.endswith(("push", "pop")) else registers[:1]
    return _Instruction(name, registers, base if listed else bracketed, _words(listed))
