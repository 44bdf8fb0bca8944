"""The kernels, built for this computer or an emulated processor, behind one way to call them."""

import ctypes
import sys
from functools import cache
from pathlib import Path

import numpy as np

from fxhekm.support.compiler import WARNINGS, compile_for_host
from fxhekm_codegen.toolchain import CORE
from fxhekm_hil.cycles.program import Program, compile_program

SOURCES = [Path(__file__).with_name("kernels.c")]
FORMATS = {
    "q": ("-DSAMPLE_T=int16_t", "-DWORD_T=int32_t", "-DSUM_T=int64_t"),
    "f32": ("-DSAMPLE_T=float", "-DWORD_T=float", "-DSUM_T=float"),
}
HOST_FLAGS = {
    "portable": ("-DFXHEKM_PORTABLE",),
    "widest vectors": (),
    "eight lanes": ("-U__AVX512VNNI__",),
    "four lanes": ("-U__AVX2__",),
}
GUARD = 16  # elements on each side of an array, which must come back unchanged


class Runner:
    """Call a kernel with arrays and ints. Arrays come back changed, and each lies `skews` elements off alignment."""

    def __call__(self, name, *arguments, skews=()):
        arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
        skews = [*skews, *[0] * len(arrays)]
        padded = [np.pad(a, (GUARD + skew, GUARD), constant_values=77) for a, skew in zip(arrays, skews, strict=False)]
        starts = [address + (GUARD + skew) * a.itemsize for address, a, skew in zip(self.lend(padded), arrays, skews)]  # noqa: B905
        words = [starts.pop(0) if isinstance(argument, np.ndarray) else argument for argument in arguments]
        result = self.call(f"entry_{name}", words)
        for array, back in zip(arrays, self.take_back(padded), strict=True):
            inside = np.arange(len(back) - GUARD - len(array), len(back) - GUARD)
            assert (np.delete(back, inside) == 77).all(), f"{name} wrote outside an array"
            array[:] = back[inside]
        return result


class HostRunner(Runner):
    def __init__(self, kind, flags):
        name = "kernels.dll" if sys.platform == "win32" else "kernels.so"
        built = compile_for_host(name, SOURCES, [CORE], ["-shared", "-fPIC", *_flags(kind), *flags])
        self.library, self.kind = ctypes.CDLL(str(built)), kind

    def lend(self, arrays):
        return [array.ctypes.data for array in arrays]

    def take_back(self, arrays):
        return arrays

    def call(self, name, words):
        function = getattr(self.library, name)
        function.restype = ctypes.c_float if self.kind == "f32" else ctypes.c_int32 if "dot" in name else ctypes.c_int64
        return function(*map(ctypes.c_ssize_t, words))


class EmulatedRunner(Runner):
    def __init__(self, kind, cpu, compiler):
        self.program, self.kind = Program(compile_program(SOURCES, cpu, compiler, _flags(kind)), cpu), kind
        self.slots = [self.program.place(np.zeros(2**16, np.uint8)) for _ in range(5)]

    def lend(self, arrays):
        for slot, array in zip(self.slots, arrays, strict=False):
            self.program.write(slot, array)
        return self.slots

    def take_back(self, arrays):
        return [self.program.read(slot, a.dtype, len(a)) for slot, a in zip(self.slots, arrays, strict=False)]

    def call(self, name, words):
        returned = self.program.call(name, *words)
        return returned.real if self.kind == "f32" else returned.integer if "dot" in name else returned.wide


@cache
def runner(kind, target, compiler=None):
    return EmulatedRunner(kind, target, compiler) if compiler else HostRunner(kind, HOST_FLAGS[target])


def _flags(kind):
    return [f'-DKERNELS="fxhekm_{kind}_kernels.h"', *FORMATS[kind], *WARNINGS]
