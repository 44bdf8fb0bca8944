"""The time of a processor in unicorn, which knows none. clock.c keeps it."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fxhekm.support import compile_for_host
from fxhekm_hil.cycles.timing import block_cost, timing_of

NEVER = 2**63
CODE_BYTES = 2**20  # of flash, whose blocks are priced
_Price = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_uint32, ctypes.c_uint32, ctypes.c_uint32)
_Table = ctypes.c_uint32 * (CODE_BYTES // 2)


@cache
def _hooks() -> ctypes.CDLL:
    source = Path(__file__).with_suffix(".c")
    return ctypes.CDLL(str(compile_for_host("clock.so", [source], [], ["-shared", "-fPIC"])))


class Clock(ctypes.Structure):
    """The twin of `cycle_clock` in clock.c."""

    _fields_ = (
        *((name, ctypes.c_uint64) for name in ("now", "deadline", "waited", "instructions", "prefetched_at")),
        *((name, ctypes.c_uint32) for name in ("stopped", "taken_cycles", "block", "block_end", "start", "length")),
        *((name, ctypes.c_uint32) for name in ("remapped", "wait_states")),
        ("code_lines", ctypes.c_uint32 * 64),
        ("data_lines", ctypes.c_uint32 * 8),
        ("status_register", ctypes.c_uint32),
        *((name, ctypes.POINTER(_Table)) for name in ("known", "counts", "spent")),
        ("price", _Price),
        *((name, ctypes.c_void_p) for name in ("stop", "read_register", "write_register")),
    )
    now: int
    deadline: int
    waited: int
    instructions: int

    def __init__(self, engine: Any, cpu: str, flash_start: int, read_code: Callable[[int, int], bytes]) -> None:
        """Start to time `engine`. `read_code(address, size)` is asked once for each block that runs."""
        from unicorn import arm_const, unicorn_const
        from unicorn.unicorn_py3.unicorn import uclib

        def price(before: int, address: int, size: int) -> int:
            # The block that ran into this one counts as context, so that the edge of a page costs nothing.
            code = read_code(before, address + size - before)
            both, first = block_cost(code, cpu), block_cost(code[: address - before], cpu)
            return both.instructions - first.instructions << 16 | both.cycles - first.cycles

        functions = (uclib.uc_emu_stop, uclib.uc_reg_read, uclib.uc_reg_write)
        super().__init__(deadline=NEVER, taken_cycles=timing_of(cpu).taken_branch, start=flash_start, length=CODE_BYTES)
        self.status_register, self.price = arm_const.UC_ARM_REG_CPSR, _Price(price)
        self.stop, self.read_register, self.write_register = (ctypes.cast(f, ctypes.c_void_p) for f in functions)
        self.known = ctypes.pointer(_Table())
        self._engine = engine
        self._hook(unicorn_const.UC_HOOK_BLOCK, "on_block")

    def look_closely(self) -> None:
        """Also count instructions, the cycles of each block, unaligned accesses and reads of flash. That is slower."""
        from unicorn import unicorn_const

        self.counts, self.spent = ctypes.pointer(_Table()), ctypes.pointer(_Table())
        self._hook(unicorn_const.UC_HOOK_MEM_READ | unicorn_const.UC_HOOK_MEM_WRITE, "on_access")

    def forget_prices(self) -> None:
        """Read every block again before it next runs."""
        ctypes.memset(self.known, 0, ctypes.sizeof(_Table))

    def _hook(self, kind: int, name: str) -> None:
        from unicorn.unicorn_py3.unicorn import uclib

        everywhere = ctypes.c_uint64(1), ctypes.c_uint64(0)
        hook, handle = ctypes.cast(getattr(_hooks(), name), ctypes.c_void_p), ctypes.byref(ctypes.c_size_t())
        uclib.uc_hook_add(self._engine._uch, handle, kind, hook, ctypes.byref(self), *everywhere)
