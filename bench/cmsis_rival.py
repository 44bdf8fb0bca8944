"""Filtered-x NLMS built from CMSIS-DSP, whose source distribution is fetched with pip into the cache."""

import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from workload import STEP

from fxhekm.support.arrays import Floats
from fxhekm.support.errors import ToolchainError
from fxhekm.support.locations import cache_folder
from fxhekm_hil.cycles.program import Program, compile_program

VERSION = "1.10.3"
FILTERS = ("dot_prod", "mat_vec_mult", "fir", "fir_fast")
MULTICHANNEL_WAYS = ("dot_prod", "mat_vec_mult", "dot_prod_by_rows", "mat_vec_mult_by_rows")
_HERE = Path(__file__).parent / "cmsis"
_TYPES = {"f32": (np.float32, 1.0), "q31": (np.int32, 2.0**31), "q15": (np.int16, 2.0**15)}
# The firmware has no C library. CMSIS-DSP includes these two headers, and needs only builtins from them.
_HEADERS = {
    "string.h": "#define memcpy __builtin_memcpy\n#define memset __builtin_memset\n",
    "math.h": "#define sqrtf __builtin_sqrtf\n",
}


@cache
def source_folder() -> Path:
    """CMSIS-DSP's C."""
    folder = cache_folder() / f"cmsisdsp-{VERSION}"
    if folder.is_dir():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        download = ["pip", "download", "--no-deps", "--no-binary", "cmsisdsp", f"cmsisdsp=={VERSION}", "-d", scratch]
        done = subprocess.run([sys.executable, "-m", *download], capture_output=True, text=True, check=False)
        if done.returncode:
            raise ToolchainError(f"pip cannot fetch cmsisdsp {VERSION}. Check the network.\n{done.stderr[-2000:]}")
        fetched = Path(scratch, folder.name)
        with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
            for member in archive:
                if member.isfile() and member.name.endswith((".c", ".h")) and ".." not in member.name:
                    path = Path(scratch, member.name.lstrip("/"))
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(archive.extractfile(member).read())
        (fetched / "libc").mkdir()
        for name, text in _HEADERS.items():
            (fetched / "libc" / name).write_text(text, encoding="ascii")
        fetched.replace(folder)
    return folder


class Rival:
    """The loop on an emulated Cortex-M4, in the format `kind`, filtering with the CMSIS function `way`.

    `secondary` is one path, or (taps, 2, 2) for two microphones and two loudspeakers.
    """

    def __init__(self, kind: str, way: str, secondary: Floats, compiler: str, step: float = STEP) -> None:
        root = source_folder()
        names = [f"arm_{name}_{kind}.c" for name in ("scale", "add", *FILTERS)]
        sources = [_HERE / ("fxnlms.c" if secondary.ndim == 1 else "multichannel.c")]
        sources += [path for name in names for path in root.glob(f"Source/*/{name}")]
        folders = (_HERE, root / "libc", root / "Include", root / "PrivateInclude")
        flags = [f"-DFORMAT={kind}", "-DARM_MATH_LOOPUNROLL", "-w", *(f"-I{folder}" for folder in folders)]
        self.program = Program(compile_program(sources, "cortex-m4", compiler, flags), "cortex-m4")
        self._entry, self._float = f"entry_{way}", kind == "f32"
        self._type, self._unit = _TYPES[kind]
        taps = self.program.place(np.array([self._stored(tap) for tap in secondary[::-1].T.ravel()], self._type))
        self._frame = self.program.place(np.zeros(3, self._type))
        self.program.call("entry_init", len(secondary), taps, step if self._float else round(step * 2**32))

    def step(self, x: float, last_error: Any) -> Any:
        """The output for `x`, or one for each loudspeaker. Full scale is 1."""
        if np.ndim(last_error):
            self.program.write(self._frame, np.array([self._stored(value) for value in (x, *last_error)], self._type))
            self.program.call(self._entry, self._frame)
            return self.program.read(self._frame, self._type, 2) / self._unit
        returned = self.program.call(self._entry, self._stored(x), self._stored(last_error))
        return returned.real if self._float else returned.integer / self._unit

    def _stored(self, value: float) -> float:
        return float(value) if self._float else int(min(max(round(value * self._unit), -self._unit), self._unit - 1))
