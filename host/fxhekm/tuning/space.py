"""The values that tuning may try, and the design keys that each sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fxhekm.control.controller import TRACKED_MEDIAN
from fxhekm.control.rules import RULES
from fxhekm.control.settings import Settings
from fxhekm.dsp.filters import energy_length
from fxhekm.setups import defaults
from fxhekm.setups.preparation import Setup
from fxhekm.setups.workbench import Workbench
from fxhekm.tuning.search import Move, Point

STEPS = tuple(0.8 / 1.7**k for k in range(10, -2, -1))  # as for FxNLMS
KEPT_ENERGY = (0.98, 0.99, 0.997, 0.999, 0.9999)  # of the secondary path

# In the order of how much they usually matter. Some go together, because each changes the step that is best.
MOVES: Sequence[Mapping[str, int]] = (
    {"step": 1, "first_step": 1},
    {"energy_floor_db": 1, "step": 1, "first_step": 1},
    {"whitening_depth_db": 1},
    {"first_step": 1},
    {"whitening_taps": 1},
    {"step": 1},
    {"energy_floor_db": 2, "delta_db": 1},
    {"taps": 1},
    {"scale_floor_db": 1},
    {"boost_seconds": 1},
    {"energy_floor_db": 1},
    {"gate": 1},
    {"delta_db": 1},
    {"delay_compensation": 1},
    {"secondary_taps": 1},
    {"leak_seconds": 1},
)


@dataclass(frozen=True)
class Axis:
    rungs: Sequence[Any]
    start: Any

    @property
    def first(self) -> int:
        """The rung nearest to `start`."""
        return int(np.argmin(np.abs(np.array(self.rungs, dtype=float) - self.start)))


class Space:
    """A grid over whatever `setup` leaves open, starting from its defaults."""

    def __init__(self, setup: Setup, bench: Workbench) -> None:
        self._given = setup.design.tables.controller
        self._open = set(setup.choices)
        self._base = setup.settings
        self._rule = RULES[self._given.algorithm]
        self._full = bench
        self._bench = cache(bench.shortened)
        self._whitening = cache(lambda taps, depth: defaults.fit_whitening(bench, taps, depth) if taps else ())
        self.values = cache(self._values)
        self.axes = {} if self._given.preset else self._axes()
        self.sizes = [len(axis.rungs) for axis in self.axes.values()]
        self.start = tuple(axis.first for axis in self.axes.values())
        names = list(self.axes)
        moves = [{names.index(name): by for name, by in move.items() if name in names} for move in MOVES]
        self.moves: list[Move] = [move for k, move in enumerate(moves) if move and move not in moves[:k]]

    def settings(self, point: Point) -> dict[str, Any]:
        """The rung of each axis."""
        return {name: axis.rungs[at] for (name, axis), at in zip(self.axes.items(), point, strict=True)}

    def moved(self, point: Point, **rungs: Any) -> Point:
        """`point`, with those of the named axes that exist set to the nearest rung."""
        return tuple(
            Axis(axis.rungs, rungs[name]).first if name in rungs else at
            for (name, axis), at in zip(self.axes.items(), point, strict=True)
        )

    def _values(self, point: Point) -> tuple[Workbench, Settings]:
        """The settings at a point, and the workbench that goes with it."""
        at = self.settings(point)
        values = self._base.with_keys({key: at[key] for key in at.keys() & {*self._open, "secondary_taps"}})
        bench = self._bench(at.get("secondary_taps", len(self._full.secondary)))
        if "whitening_depth_db" in at:
            taps = self._given.whitening_taps or min(at["whitening_taps"], values.taps // 2)
            values = replace(values, whitening=self._whitening(taps if taps > 1 else 0, at["whitening_depth_db"]))
        if "gate" in at:
            values = values.with_rule_values({"zeta": defaults.rounded(at["gate"] * TRACKED_MEDIAN)})
        if "eta" in self._open and self._rule.name == "fxhekm":
            values = values.with_rule_values({"eta": defaults.kernel_eta(values.rule_values)})
        if "step" in at:
            values = values.with_rule_values(defaults.step_values(bench, values, at["step"], self._open))
        if "first_step" in at:
            step = at.get("step") or defaults.equivalent_step(bench, values)
            values = replace(values, boost=defaults.rounded(float(np.clip(at["first_step"] / step, 1, 64)), 2))
        return bench, values

    def _axes(self) -> dict[str, Axis]:
        base, bench, given = self._base, self._full, self._given
        step, tracked = defaults.equivalent_step(bench, base), base.tracked
        least = len(given.whitening or ()) or given.whitening_taps or 0
        taps = [n for n in defaults.TAP_CHOICES if least < n <= max(base.taps, len(bench.excerpt.x) // 50)]
        lengths = {len(bench.secondary), *(energy_length(bench.secondary, part) for part in KEPT_ENERGY)}
        ladders: dict[str, Sequence[Any]] = {
            "taps": taps if "controller.initial_weights" not in bench.scenario.given else (),
            "energy_floor_db": (-40.0, -30.0, -20.0, -15.0, -10.0, -5.0, 0.0) if base.normalise or tracked else (),
            "delta_db": (-60.0, -45.0, -30.0, -20.0, -10.0) if base.normalise else (),
            "scale_floor_db": (-30.0, -18.0, -12.0, -6.0, 0.0, 6.0) if tracked else (),
            "boost_seconds": (0.3, 1.0, 3.0, 5.0, 10.0),
            "leak_seconds": (3.0, 10.0, 30.0, 300.0),
            "delay_compensation": (False, True),
        }
        axes = {
            key: Axis(rungs, base.value_of(key))
            for key, rungs in ladders.items()
            if key in self._open and len(rungs) > 1
        }
        if self._open & {self._rule.step_key, "eta"}:
            axes["step"] = Axis(STEPS, step)
        if "boost" in self._open:
            axes["first_step"] = Axis(STEPS, step * base.boost)
        if "zeta" in self._open and tracked:
            axes["gate"] = Axis((4, 6, 10, 20), 6)
        if "whitening" in self._open and given.whitening_taps != 0:
            axes["whitening_depth_db"] = Axis((0, 5, 10, 15, 20, 27, 35, 45), defaults.WHITENING_DEPTH_DB)
            if given.whitening_taps is None:
                axes["whitening_taps"] = Axis((0, 8, 16, 32, 64, 128), len(base.whitening))
        if given.secondary_taps is None and len(lengths) > 1:
            axes["secondary_taps"] = Axis(sorted(lengths), len(bench.secondary))
        return axes
