"""The core's slowest sample as a formula, so that choosing a design needs no cross compiler.

tests/core/test_board_load.py holds each formula just above the cycle model, with either compiler.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from fxhekm.control.controller import Controller, timing_of
from fxhekm.core.numbers import probe_taps

LEAST_LONG_PATH = 48  # taps from which a Cortex-M4 sums four outputs at once; see fxhekm_path.h


@dataclass(frozen=True)
class Shape:
    """All that the time of one sample depends on."""

    arithmetic: str
    sample_rate: float  # the converters'
    taps: int  # of each filter. Every length is at the controller's own rate.
    secondary_taps: int
    primary_taps: int  # 0 without the supervisor
    feedback_taps: int
    whitening_taps: int
    delay_compensation: bool
    references: int = 1
    loudspeakers: int = 1
    microphones: int = 1
    structure: str = "feedforward"
    tracking: bool = False
    decimation: int = 1
    resampling_taps: int = 0
    effort: bool = False
    power_limiter: bool = False

    @property
    def inputs(self) -> int:
        return self.references + self.microphones * (self.structure != "feedforward")

    @property
    def is_general(self) -> bool:
        channels = (self.references, self.inputs, self.loudspeakers, self.microphones)
        return channels != (1, 1, 1, 1) or self.tracking or self.decimation > 1


def shape_of(c: Controller, arithmetic: str) -> Shape:
    return Shape(
        arithmetic,
        c.sample_rate * c.decimation,
        c.taps,
        *(len(taps) for taps in (c.secondary, c.primary, c.feedback, c.whitening)),
        c.delay_compensation,
        references=c.references,
        loudspeakers=c.loudspeakers,
        microphones=c.microphones,
        structure=c.structure,
        tracking=c.tracking,
        decimation=c.decimation,
        resampling_taps=len(c.resampling),
        effort=bool(len(c.effort)),
        power_limiter=c.power_limiter,
    )


@dataclass(frozen=True)
class _Loop:
    start: float
    tap: float

    def __call__(self, taps: int) -> float:
        return self.start + self.tap * taps if taps else 0


@dataclass(frozen=True)
class _Costs:
    """In modelled cycles."""

    update: _Loop  # with all the work that no length affects, the DC blockers' included
    short_path: _Loop
    long_path: _Loop | None
    extras: float  # once, with any of whitening, delay compensation and a feedback path
    whitening: _Loop
    compensation: _Loop
    probe: _Loop
    upkeep: _Loop
    verdict: float
    listening: float  # more for the verdict, if the probes leave the supervisor no sample to follow its levels in


_COSTS: Mapping[tuple[str, str], _Costs] = {
    ("cortex-m4", "fixed"): _Costs(
        update=_Loop(400, 5.375),
        short_path=_Loop(35, 2.25),
        long_path=_Loop(49, 1.0),
        extras=130,
        whitening=_Loop(230, 10.3),
        compensation=_Loop(65, 2.9),
        probe=_Loop(75, 2.25),
        upkeep=_Loop(175, 16),
        verdict=240,
        listening=85,
    ),
    ("cortex-m4", "float32"): _Costs(
        update=_Loop(400, 8.82),
        short_path=_Loop(50, 4.5),
        long_path=_Loop(60, 2.75),
        extras=95,
        whitening=_Loop(175, 10.9),
        compensation=_Loop(45, 4.66),
        probe=_Loop(100, 4.6),
        upkeep=_Loop(155, 23),
        verdict=220,
        listening=85,
    ),
    ("cortex-m0plus", "fixed"): _Costs(
        update=_Loop(740, 27),
        short_path=_Loop(65, 7.55),
        long_path=None,
        extras=130,
        whitening=_Loop(245, 48.1),
        compensation=_Loop(120, 15.05),
        probe=_Loop(150, 7.3),
        upkeep=_Loop(250, 39),
        verdict=430,
        listening=0,  # the verdict's figure covers it
    ),
}


def core_cycles(cpu: str, shape: Shape) -> float | None:
    """The modelled cycles of the core's slowest sample, or None where there is no model."""
    if (costs := _COSTS.get((cpu, shape.arithmetic))) is None:
        return None
    if shape.is_general:
        return _general_cycles(costs, shape)
    secondary = _path_cycles(costs, shape.secondary_taps)
    extras = costs.whitening(shape.whitening_taps) + _path_cycles(costs, shape.feedback_taps)
    if shape.delay_compensation:
        extras += costs.compensation(shape.taps) + secondary
    elif shape.power_limiter:
        extras += costs.compensation.start + secondary
    own = costs.update(shape.taps) + secondary + (extras and extras + 1.3 * costs.extras)
    return 25 + own + _slow_cycles(costs, shape)


def _general_cycles(costs: _Costs, shape: Shape) -> float:
    unit = costs.update.start / 4  # the work round one piece
    links = shape.loudspeakers * shape.microphones
    path = (costs.short_path if shape.tracking else partial(_path_cycles, costs))(shape.secondary_taps)
    move = 1.5 * unit + costs.update.tap * shape.taps
    branch = 1.3 * unit + path + costs.whitening(shape.whitening_taps) + move
    branch += shape.delay_compensation * (unit + costs.compensation(shape.taps))
    hears = shape.delay_compensation or shape.power_limiter or shape.tracking or shape.structure != "feedforward"
    channels = shape.inputs + shape.loudspeakers + shape.microphones
    total = links * (shape.inputs * branch + hears * (unit + path) + 0.7 * unit) + 3 * unit * shape.microphones
    total += shape.references * shape.loudspeakers * (_path_cycles(costs, shape.feedback_taps) * 1.2)
    total += (3 + channels) * unit + _slow_cycles(costs, shape) + shape.tracking * links * 3 * path
    if shape.decimation == 1:
        return total
    total += (shape.references + shape.microphones) * costs.short_path(shape.resampling_taps)
    return 1.2 * total / shape.decimation + (4 + channels) * unit


def _path_cycles(costs: _Costs, taps: int) -> float:
    if costs.long_path and taps >= LEAST_LONG_PATH:
        return costs.long_path((taps - 4 + 31) // 32 * 32)
    return costs.short_path(taps)


def _slow_cycles(costs: _Costs, shape: Shape) -> float:
    """The dearest piece of a tick's work. No sample does two."""
    timing = timing_of(shape.sample_rate / shape.decimation, shape.taps * shape.inputs * shape.loudspeakers)
    upkeep = costs.upkeep(timing.upkeep_taps)
    if not shape.primary_taps:
        return upkeep
    paths = shape.loudspeakers * shape.secondary_taps, max(shape.references, 1) * shape.primary_taps
    piece = min(probe_taps(*paths, timing.tick_samples, shape.arithmetic), max(paths))
    crowded = sum(math.ceil(taps / piece) for taps in paths) >= timing.tick_samples - 2
    return max(upkeep, costs.verdict + crowded * costs.listening, costs.probe(piece))
