"""The C core on this computer, through cffi. It is the source that the boards run, compiled on first use."""

import math
import sys
import threading
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fxhekm.control.tracking_plan import TrackingStatus
from fxhekm.core.numbers import ARRAYS, PARAMS, CoreData, array_shapes
from fxhekm.designs.schema import Converters
from fxhekm.dsp.channels import matrix, plain, summed
from fxhekm.plant.scenario import Noise, Scenario
from fxhekm.support.arrays import Floats, Samples
from fxhekm.support.compiler import compile_for_host
from fxhekm.support.errors import InputError, ToolchainError
from fxhekm.support.locations import FIRMWARE

COUNTERS = ("gated", "limited", "saturations", "trips")
_HERE = Path(__file__).parent
_TYPES = f"""
    typedef struct {{ int32_t params[{len(PARAMS)}]; const void *arrays[{len(ARRAYS)}], *stages[2]; }} config;
    typedef struct {{
        const double *secondary, *feedback;
        int32_t references, loudspeakers, microphones, secondary_taps, secondary_delay, feedback_taps, clips;
        double x_range, e_range, y_range, x_offset, e_offset, speaker_limit, adc_steps, dac_steps;
    }} plant;
    typedef struct {{
        void *x, *d, *drive;
        int64_t drive_stride;
        void *y, *e, *core_x, *core_y, *core_e, *muted, *tracking;
    }} signals;
"""
_FUNCTIONS = """
    _Bool PREFIX_valid(const config *);
    void PREFIX_init(void *, const config *, void *);
    void PREFIX_link_stages(config *);
    void PREFIX_output_frame(void *, const void *, void *);
    void PREFIX_adapt_frame(void *, const void *);
    _Bool PREFIX_muted(const void *);
    const int32_t *PREFIX_tracking(const void *);
    const config *PREFIX_config_in_use(const void *);
    size_t PREFIX_state_bytes(void);
    int32_t PREFIX_memory_words(const void *);
    void PREFIX_replay(void *, const void *, const void *, void *, int64_t, const int32_t *);
    void PREFIX_close_loop(void *, const plant *, const signals *, int64_t, int64_t);
"""
_PREFIXES = {"fixed": "fxhekm_q", "float32": "fxhekm_f32"}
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
    included = {core / f"{prefix}.c" for prefix in _PREFIXES.values()}  # by the loops
    sources = sorted({*core.glob("*.c"), *_HERE.glob("*.c")} - included)
    path = compile_for_host(name, sources, [core, _HERE], [*_FLAGS, *flags])
    ffi = cffi.FFI()
    ffi.cdef(_TYPES + "".join(_FUNCTIONS.replace("PREFIX", prefix) for prefix in _PREFIXES.values()))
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
    tracking: NDArray[np.uint8]  # the tracker's phase


class Core:
    """A running controller. Samples are in the core's own format: int16, or float32 with full scale at 1."""

    def __init__(self, data: CoreData, flags: tuple[str, ...] = ()) -> None:
        """`flags` go to the C compiler: -DFXHEKM_PORTABLE selects the reference kernels."""
        with _loading:
            self._ffi, self._library = _library(flags)
        self._data = data
        self._arrays = [self._ffi.from_buffer(np.ascontiguousarray(data.arrays[name])) for name in ARRAYS]
        self._config = self._ffi.new("config *", ([data.params[name] for name in PARAMS], self._arrays))
        self._call("link_stages", self._config)
        whole = all(math.prod(shape) == data.arrays[name].size for name, shape in array_shapes(data.params).items())
        if not whole or not self._call("valid", self._config):
            raise InputError(
                f"The controller's values are beyond what {data.arithmetic} can hold. "
                "Check the units of the paths, the noise and the initial weights."
            )
        # The weights come first in memory, and a vector that straddles two cache lines costs double.
        room = np.zeros(self._call("memory_words", self._config) + _LINE_BYTES // 4, data.arrays["weights"].dtype)
        self._memory = room[-room.ctypes.data % _LINE_BYTES // 4 :]
        self._words = np.zeros(self._call("state_bytes") // 8 + 1, np.uint64)
        self._state = self._ffi.from_buffer(self._words)
        self._call("init", self._state, self._config, self._ffi.from_buffer(self._memory))

    def output(self, x: ArrayLike) -> Any:
        """The anti-noise for one sample of each reference: a number for one loudspeaker, and otherwise an array."""
        references, loudspeakers, _ = self._data.channels
        y: Samples = np.empty(loudspeakers, self._data.sample_type)
        self._call("output_frame", self._state, self._buffer(x, 1, references), self._ffi.from_buffer(y))
        return y.item() if loudspeakers == 1 else y

    def adapt(self, e: ArrayLike) -> None:
        """Learn from one sample of each error."""
        self._call("adapt_frame", self._state, self._buffer(e, 1, self._data.channels[2]))

    def replay(self, x: Samples, e: Samples) -> Samples:
        """The outputs for given reference and error samples, with no plant."""
        channels, count = self._data.channels, len(e)
        y: Samples = np.empty((count, channels[1]), self._data.sample_type)
        given = self._buffer(x, count, channels[0]), self._buffer(e, count, channels[2])
        self._call("replay", self._state, *given, self._ffi.from_buffer(y), count, channels)
        return plain(y)

    def run(self, scenario: Scenario, noise: Noise) -> Trace:
        """Close the loop round the scenario's plant."""
        count, ranges, ffi = scenario.samples, self._data.ranges, self._ffi
        converters = scenario.converters or Converters()
        lead = max(max(len(stage.secondary), len(stage.feedback)) for stage in scenario.stages)
        j, k, m = self._data.channels
        drive = np.empty((k, lead + count))
        drive[:, :lead] = 0
        y, e = (plain(np.empty((count, channels))) for channels in (k, m))
        stored: list[Samples] = [plain(np.empty((count, n), self._data.sample_type)) for n in (j, k, m)]
        trace = Trace(y, e, stored[0], stored[1], stored[2], np.empty(count, np.bool_), np.zeros(count, np.uint8))
        inputs = [self._buffer(signal, count, n, np.float64) for signal, n in ((noise.x, j), (noise.d, m))]
        outputs = [ffi.from_buffer(array) for array in (y, e, *stored, trace.muted, trace.tracking)]
        signals = ffi.new("signals *", [*inputs, ffi.from_buffer(drive.ravel()[lead:]), lead + count, *outputs])
        for stage, span in scenario.spans:
            secondary = stage.secondary[np.argmax(summed(stage.secondary != 0) > 0) :]
            paths = [
                self._buffer(np.moveaxis(matrix(path)[::-1], 0, -1), len(path), n * k, np.float64)
                for path, n in ((secondary, m), (stage.feedback, j))
            ]
            plant = {
                "secondary": ffi.cast("double *", paths[0]),
                "feedback": ffi.cast("double *", paths[1]),
                "references": j,
                "loudspeakers": k,
                "microphones": m,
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
            self._call("close_loop", self._state, ffi.new("plant *", plant), signals, span.start, span.stop)
        return trace

    @property
    def stored_weights(self) -> Samples:
        """The weights as the core holds them."""
        return self._memory[: self._data.arrays["weights"].size].copy()

    @property
    def weights(self) -> Floats:
        """The weights in the design's units."""
        return self._data.unpacked("weights", self.stored_weights).astype(np.float64) * self._data.weight_unit

    @property
    def counters(self) -> dict[str, int]:
        """Samples gated and limited, values saturated, and the supervisor's trips."""
        return dict(zip(COUNTERS, self._words.view(np.uint32)[: len(COUNTERS)].tolist(), strict=True))

    @property
    def muted(self) -> bool:
        """Whether the supervisor is holding the output at zero."""
        return bool(self._call("muted", self._state))

    @property
    def tracking(self) -> TrackingStatus:
        """What the tracker is doing."""
        return TrackingStatus.of(*self._call("tracking", self._state)[0:5])

    @property
    def in_use(self) -> CoreData:
        """The numbers that it runs on now, with the paths that a tracker has learnt."""
        config = self._call("config_in_use", self._state)
        arrays = {
            name: np.frombuffer(self._ffi.buffer(config.arrays[k], given.nbytes), given.dtype).copy()
            for k, (name, given) in enumerate(self._data.arrays.items())
        }
        return replace(self._data, params=dict(zip(PARAMS, config.params, strict=True)), arrays=arrays)

    def _buffer(self, samples: ArrayLike, count: int, channels: int, kind: type | None = None) -> Any:
        array: Samples = np.ascontiguousarray(samples if channels else (), kind or self._data.sample_type)
        if array.size != count * channels:
            raise InputError(f"The signals differ in length or channels. Give {count} samples of {channels} channels.")
        return self._ffi.from_buffer(array)

    def _call(self, function: str, *arguments: Any) -> Any:
        return getattr(self._library, f"{_PREFIXES[self._data.arithmetic]}_{function}")(*arguments)
