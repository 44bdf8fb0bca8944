"""One closed-loop run, in any arithmetic."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fxhekm.control.decimation import specification_of
from fxhekm.control.textbook import textbook_loop
from fxhekm.control.tracking_plan import TrackingStatus
from fxhekm.core.host_build import COUNTERS, Core
from fxhekm.plant.live_plant import Rig
from fxhekm.plant.scenario import Noise
from fxhekm.setups.preparation import Setup
from fxhekm.support.arrays import Floats
from fxhekm.support.files import replacing

SIGNALS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Signals:
    """One run, in the design's units. On a linear plant, e = d − s ∗ y."""

    sample_rate: float
    x: Floats  # the reference, with the loudspeaker silent
    d: Floats  # the error microphone, with the loudspeaker silent
    y: Floats
    e: Floats
    w: Floats  # the final weights

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file that holds each field, and `format`."""
        with replacing(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez(file, format=SIGNALS_FORMAT, **vars(self))


@dataclass(frozen=True, eq=False)
class Trial:
    signals: Signals
    v: Floats  # the part of d that the reference does not predict
    muted: NDArray[np.bool_]
    counters: Mapping[str, int]
    tracking: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(0, np.uint8))  # the phase at each sample
    tracker: TrackingStatus = field(default_factory=TrackingStatus)  # at the end
    estimate: Floats | None = None  # of the secondary path at the end, if a tracker may have changed it


def run_trials(setup: Setup, noises: Sequence[Noise]) -> Iterator[Trial]:
    """Run the controller from its start on each noise."""
    scenario = setup.scenario
    ideal = len(scenario.stages) == 1 and not (
        scenario.converters or scenario.loudspeaker_limit or len(scenario.stages[0].feedback)
    )
    if setup.arithmetic != "float64":
        return (_in_core(setup, noise) for noise in noises)
    if ideal and setup.controller.is_textbook:
        return _as_published(setup, noises)
    return (_in_specification(setup, noise) for noise in noises)


def _signals(setup: Setup, noise: Noise, y: Floats, e: Floats, w: Floats) -> Signals:
    return Signals(setup.scenario.sample_rate, noise.x, noise.d, y, e, w)


def _in_core(setup: Setup, noise: Noise) -> Trial:
    core = Core(setup.core)
    trace = core.run(setup.scenario, noise)
    signals, estimate = _signals(setup, noise, trace.y, trace.e, core.weights), None
    if setup.controller.tracking:
        data = core.in_use
        unit = data.ranges.error / data.ranges.output / 2.0 ** data.params["antinoise_shift"]
        estimate = data.unpacked("secondary").astype(np.float64) * unit
    return Trial(signals, noise.v, trace.muted, core.counters, trace.tracking, core.tracking, estimate)


def _as_published(setup: Setup, noises: Sequence[Noise]) -> Iterator[Trial]:
    x, d = np.array([noise.x for noise in noises]), np.array([noise.d for noise in noises])
    runs = textbook_loop(setup.controller, setup.scenario.stages[0].secondary, x, d)
    for noise, y, e, w in zip(noises, *runs, strict=True):
        gated = int(np.sum(np.abs(e) >= setup.controller.values.get("zeta", np.nan)))
        counters = dict.fromkeys(COUNTERS, 0) | {"gated": gated}
        signals = _signals(setup, noise, y.copy(), e.copy(), w.copy())  # a view would keep the whole batch alive
        yield Trial(signals, noise.v, np.zeros(len(e), np.bool_), counters)


def _in_specification(setup: Setup, noise: Noise) -> Trial:
    ranges = setup.controller.ranges
    controller, rig = specification_of(setup.controller), Rig(setup.scenario, ranges, noise)
    muted, phases = np.zeros(len(noise.x), np.bool_), np.zeros(len(noise.x), np.uint8)
    with np.errstate(all="ignore"):  # a diverging trial overflows, and is counted later
        for n in range(len(muted)):
            muted[n], phases[n] = controller.muted, controller.phase
            y = controller.output(rig.reference() * ranges.reference)
            if not np.isfinite(y).all():
                rig.y[n:] = rig.e[n:] = np.nan
                break
            controller.adapt(rig.error(y / ranges.output) * ranges.error)
    signals = _signals(setup, noise, rig.y, rig.e, controller.weights)
    estimate = controller.secondary if setup.controller.tracking else None
    return Trial(signals, noise.v, muted, controller.counters, phases, controller.tracking, estimate)
