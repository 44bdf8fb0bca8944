"""A design's core on a bare emulated processor, and what a sample costs there."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fxhekm import prepare
from fxhekm.internals import ARRAYS, COUNTERS, PARAMS, Core, CoreData, DesignLike
from fxhekm.support import InputError, Samples
from fxhekm_codegen.toolchain import CORE
from fxhekm_hil.cycles.program import Program, compile_program


class EmulatedCore:
    """The twin of the host's `Core`, compiled for `cpu`."""

    def __init__(self, data: CoreData, cpu: str, compiler: str = "zig", flags: Sequence[str] = ()) -> None:
        other = CORE / ("fxhekm_f32.c" if data.arithmetic == "fixed" else "fxhekm_q.c")
        sources = [*sorted({*CORE.glob("*.c")} - {other}), Path(__file__).with_name("sizes.c")]
        program = self.program = Program(compile_program(sources, cpu, compiler, flags), cpu)
        self._data, self._fixed = data, data.arithmetic == "fixed"
        prefix = self._prefix = "fxhekm_q" if self._fixed else "fxhekm_f32"
        pointers = [program.place(data.arrays[name]) for name in ARRAYS]
        config = program.place(np.array([*(data.params[name] for name in PARAMS), *pointers, 0, 0], "<i4"))
        program.call(f"{prefix}_link_stages", config)
        if not program.call(f"{prefix}_valid", config).integer:
            raise InputError(f"The controller's values are beyond what {data.arithmetic} can hold. Check its units.")
        self._heard, self._played = (program.place(np.zeros(max(data.channels), np.float32)) for _ in range(2))
        self._state = program.place(np.zeros(program.call(f"{prefix}_state_bytes").integer, np.uint8))
        self._memory = program.place(np.zeros(program.call(f"{prefix}_memory_words", config).integer, np.int32))
        program.call(f"{prefix}_init", self._state, config, self._memory)

    def output(self, x: ArrayLike) -> Any:
        """A number for one loudspeaker, and otherwise an array."""
        if not self._data.params["microphones"]:
            returned = self.program.call(f"{self._prefix}_output", self._state, self._sample(x))
            return returned.integer if self._fixed else returned.real
        self.program.write(self._heard, np.asarray(x, self._data.sample_type))
        self.program.call(f"{self._prefix}_output_frame", self._state, self._heard, self._played)
        y = self.program.read(self._played, self._data.sample_type, self._data.channels[1])
        return y.item() if len(y) == 1 else y

    def adapt(self, e: ArrayLike) -> None:
        if not self._data.params["microphones"]:
            self.program.call(f"{self._prefix}_adapt", self._state, self._sample(e))
            return
        self.program.write(self._heard, np.asarray(e, self._data.sample_type))
        self.program.call(f"{self._prefix}_adapt_frame", self._state, self._heard)

    def _sample(self, value: Any) -> float:
        return int(value) if self._fixed else float(value)

    @property
    def stored_weights(self) -> Samples:
        weights = self._data.arrays["weights"]
        return self.program.read(self._memory, weights.dtype, weights.size)

    @property
    def tracking(self) -> dict[str, int]:
        """The fields of `fxhekm_tracking_status`."""
        status = self.program.call(f"{self._prefix}_tracking", self._state).integer
        names = ("phase", "dead_loudspeakers", "dead_microphones", "learnt", "stretch")
        return dict(zip(names, self.program.read(status, np.int32, len(names)).tolist(), strict=True))

    @property
    def counters(self) -> dict[str, int]:
        return dict(zip(COUNTERS, self.program.read(self._state, np.uint32, len(COUNTERS)).tolist(), strict=True))


@dataclass(frozen=True)
class SampleCost:
    """Both calls of one sample. Cycles are modelled, from memory that never waits."""

    instructions: float  # the mean
    cycles: float  # the mean
    worst_cycles: int
    output_cycles: int  # the slowest `output`: from the reference sample to the anti-noise
    flash_waits: float = 0.0  # the mean cycles more if the code runs from an STM32F429's flash


def count_samples(core: EmulatedCore, x: Samples, e: Samples) -> SampleCost:
    """Feed `core` these reference and error samples, and count."""
    program, costs = core.program, []
    program.start_counting()
    for reference, error in zip(x, e, strict=True):
        core.output(reference)
        first, waits = program.cost, program.flash_waits
        core.adapt(error)
        both = first.instructions + program.cost.instructions, first.cycles + program.cost.cycles
        costs.append((*both, first.cycles, waits + program.flash_waits))
    instructions, cycles, output, waited = np.array(costs).T
    worst = int(cycles.max()), int(output.max())
    return SampleCost(float(instructions.mean()), float(cycles.mean()), *worst, float(waited.mean()))


def measure_core(design: DesignLike, cpu: str = "cortex-m4", compiler: str = "zig", ticks: int = 8) -> SampleCost:
    """What a sample of `design` costs on `cpu`, over whole `ticks` of the slow work, once it has begun to adapt."""
    setup = prepare(design)
    data = setup.core
    trace = Core(data).run(setup.scenario, setup.scenario.first)
    decimation = data.params["decimation"] or 1
    counted = ticks * data.params["tick_samples"] * decimation
    lead = (data.params["settle"] + 2 * data.params["taps"] + data.params["secondary_taps"]) * decimation
    x, e = (samples[np.arange(lead + counted) % len(samples)] for samples in (trace.core_x, trace.core_e))
    core = EmulatedCore(data, cpu, compiler)
    for n in range(lead):
        core.output(x[n])
        core.adapt(e[n])
    return count_samples(core, x[lead:], e[lead:])
