"""The C core on this computer, through cffi. It is the source that the boards run, compiled on first use."""

import sys
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from fxhekm.core.numbers import ARRAYS, PARAMS, CoreData
from fxhekm.designs.schema import Converters
from fxhekm.plant.scenario import Noise, Scenario
from fxhekm.support.arrays import Floats, Samples
from fxhekm.support.compiler import compile_for_host
from fxhekm.support.errors import InputError, ToolchainError
from fxhekm.support.locations import FIRMWARE

COUNTERS = ("gated", "limited", "saturations", "trips")
_HERE = Path(__file__).parent
_TYPES = f"""
    typedef struct {{ int32_t params[{len(PARAMS)}]; const void *arrays[{len(ARRAYS)}]; }} config;
    typedef struct {{
        const double *secondary, *feedback;
        int32_t secondary_taps, secondary_delay, feedback_taps, clips;
        double x_range, e_range, y_range, x_offset, e_offset, speaker_limit, adc_steps, dac_steps;
    }} plant;
    typedef struct {{ void *x, *d, *drive, *y, *e, *core_x, *core_y, *core_e, *muted; }} signals;
"""
_FUNCTIONS = """
    _Bool PREFIX_valid(const config *);
    void PREFIX_init(void *, const config *, void *);
    SAMPLE PREFIX_output(void *, SAMPLE);
    void PREFIX_adapt(void *, SAMPLE);
    _Bool PREFIX_muted(const void *);
    size_t PREFIX_state_bytes(void);
    size_t PREFIX_words(const void *);
    void PREFIX_replay(void *, const void *, const void *, void *, int64_t);
    void PREFIX_loop(void *, const plant *, const signals *, int64_t, int64_t);
"""
_PREFIXES = {"fixed": ("fxhekm_q", "int16_t"), "float32": ("fxhekm_f32", "float")}
# The second line lets the core's two calls be inlined, and keeps its scalar steps out of the vector registers.
_FLAGS = (
    *("-shared", "-fPIC", "-lm"),
    *("-fno-semantic-interposition", "-fno-tree-slp-vectorize"),
)
_LINE_BYTES = 64
_loading = threading.Lock()


@cache
def _library(flags: tuple[str, ...]) -> tuple[Any, Any]:
    core = FIRMWARE / "core"
    name = "fxhekm.dll" if sys.platform == "win32" else "fxhekm.so"
    included = {core / f"{prefix}.c" for prefix, _ in _PREFIXES.values()}  # by the loops
    sources = sorted({*core.glob("*.c"), *_HERE.glob("*.c")} - included)
    path = compile_for_host(name, sources, [core, _HERE], [*_FLAGS, *flags])
    ffi = cffi.FFI()
    ffi.cdef(_TYPES + "".join(_FUNCTIONS.replace("PREFIX", p).replace("SAMPLE", s) for p, s in _PREFIXES.values()))
    try:
        return ffi, ffi.dlopen(str(path))
    except OSError as error:
        raise ToolchainError(f"The compiled core does not load: {error}. Delete {path.parent} and retry.") from error


@dataclass(frozen=True, eq=False)
class Trace:
    """One closed-loop run. `y` and `e` are in the design's units; the `core_` arrays are what the core saw and said."""

    y: Floats
    e: Floats
    core_x: Samples
    core_y: Samples
    core_e: Samples
    muted: NDArray[np.bool_]


class Core:
    """A running controller. Samples are in the core's own format: int16, or float32 with full scale at 1."""

    def __init__(self, data: CoreData, flags: tuple[str, ...] = ()) -> None:
        """`flags` go to the C compiler: -DFXHEKM_PORTABLE selects the reference kernels."""
        with _loading:
            self._ffi, self._library = _library(flags)
        self._data = data
        self._arrays = [self._ffi.from_buffer(np.ascontiguousarray(data.arrays[name])) for name in ARRAYS]
        self._config = self._ffi.new("config *", ([data.params[name] for name in PARAMS], self._arrays))
        lengths = [257, data.params["taps"], *(data.params[f"{name}_taps"] for name in ARRAYS[2:])]
        if lengths != [len(data.arrays[name]) for name in ARRAYS] or not self._call("valid", self._config):
            raise InputError(
                f"The controller's values are beyond what {data.arithmetic} can hold. "
                "Check the units of the paths, the noise and the initial weights."
            )
        # The weights come first in memory, and a vector that straddles two cache lines costs double.
        room = np.zeros(self._call("words", self._config) + _LINE_BYTES // 4, data.arrays["weights"].dtype)
        self._memory = room[-room.ctypes.data % _LINE_BYTES // 4 :]
        self._words = np.zeros(self._call("state_bytes") // 8 + 1, np.uint64)
        self._state = self._ffi.from_buffer(self._words)
        self._call("init", self._state, self._config, self._ffi.from_buffer(self._memory))

    def output(self, x: float) -> float:
        """The anti-noise for reference sample `x`."""
        return self._call("output", self._state, x)  # type: ignore[no-any-return]

    def adapt(self, e: float) -> None:
        """Learn from error sample `e`."""
        self._call("adapt", self._state, e)

    def replay(self, x: Samples, e: Samples) -> Samples:
        """The outputs for given reference and error samples, with no plant."""
        x, e = (np.ascontiguousarray(samples, self._data.sample_type) for samples in (x, e))
        if x.shape != e.shape:
            raise InputError("The reference and the error differ in length. Give one error for each reference sample.")
        y: Samples = np.empty_like(x)
        self._call("replay", self._state, *map(self._ffi.from_buffer, (x, e, y)), x.size)
        return y

    def run(self, scenario: Scenario, noise: Noise) -> Trace:
        """Close the loop round the scenario's plant."""
        count, ranges, ffi = scenario.samples, self._data.ranges, self._ffi
        converters = scenario.converters or Converters()
        lead = max(max(len(stage.secondary), len(stage.feedback)) for stage in scenario.stages)
        drive = np.empty(lead + count)
        drive[:lead] = 0
        y, e = np.empty(count), np.empty(count)
        stored: Samples = np.empty((3, count), self._data.sample_type)
        trace = Trace(y, e, stored[0], stored[1], stored[2], np.empty(count, np.bool_))
        inputs = [ffi.from_buffer(np.ascontiguousarray(signal, np.float64)) for signal in (noise.x, noise.d)]
        outputs = [ffi.from_buffer(array) for array in (y, e, *stored, trace.muted)]
        signals = ffi.new("signals *", [*inputs, ffi.from_buffer(drive[lead:]), *outputs])
        for stage, span in scenario.spans:
            secondary = stage.secondary[np.argmax(stage.secondary != 0) :]
            paths = [ffi.from_buffer("double[]", path[::-1].copy()) for path in (secondary, stage.feedback)]
            plant = {
                "secondary": paths[0],
                "feedback": paths[1],
                "secondary_taps": len(secondary),
                "secondary_delay": len(stage.secondary) - len(secondary),
                "feedback_taps": len(stage.feedback),
                "clips": scenario.converters is not None,
                "x_range": ranges.reference,
                "e_range": ranges.error,
                "y_range": ranges.output,
                "x_offset": converters.reference_offset,
                "e_offset": converters.error_offset,
                "speaker_limit": scenario.loudspeaker_limit or 0.0,
                "adc_steps": 2.0 ** (converters.adc_bits - 1) if converters.adc_bits else 0.0,
                "dac_steps": 2.0 ** (converters.dac_bits - 1) if converters.dac_bits else 0.0,
            }
            self._call("loop", self._state, ffi.new("plant *", plant), signals, span.start, span.stop)
        return trace

    @property
    def stored_weights(self) -> Samples:
        """The weights as the core holds them."""
        return self._memory[: self._data.params["taps"]].copy()

    @property
    def weights(self) -> Floats:
        """The weights in the design's units."""
        return self.stored_weights.astype(np.float64) * self._data.weight_unit

    @property
    def counters(self) -> dict[str, int]:
        """Samples gated and limited, values saturated, and the supervisor's trips."""
        return dict(zip(COUNTERS, self._words.view(np.uint32)[: len(COUNTERS)].tolist(), strict=True))

    @property
    def muted(self) -> bool:
        """Whether the supervisor is holding the output at zero."""
        return bool(self._call("muted", self._state))

    def _call(self, function: str, *arguments: Any) -> Any:
        return getattr(self._library, f"{_PREFIXES[self._data.arithmetic][0]}_{function}")(*arguments)
