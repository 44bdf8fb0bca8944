"""The values that tuning may try, and the design keys that each sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fxhekm.control.controller import TRACKED_MEDIAN
from fxhekm.control.rules import RULES
from fxhekm.control.settings import KEYS, MOST_EFFORT_DB, OFF_DB, Settings
from fxhekm.dsp.filters import energy_length
from fxhekm.setups import stages
from fxhekm.setups.draft import Choice
from fxhekm.setups.lengths import LOAD_BUDGET, is_binding, load_of_values, tap_choices, with_savings
from fxhekm.setups.preparation import Setup
from fxhekm.setups.step_size import equivalent_step, kernel_eta, rounded, step_values
from fxhekm.setups.workbench import Workbench
from fxhekm.tuning.search import Move, Point

STEPS = tuple(0.8 / 1.7**k for k in range(10, -5, -1))  # as for FxNLMS, whose limit is 2 for each microphone
EXTRA_EFFORT_DB = (-20, -15, -10, -6, -3, 0, 3, 6, 10, 14, 17, 20, 23, 26, 30)
KEPT_ENERGY = (0.98, 0.99, 0.997, 0.999, 0.9999)  # of the secondary path

# In the order of how much they usually matter. Some go together, because each changes the step that is best.
MOVES: Sequence[Mapping[str, int]] = (
    {"tracking": 1},
    {"step": 1, "first_step": 1},
    {"energy_floor_db": 1, "step": 1, "first_step": 1},
    {"extra_effort_db": 1},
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
    {"tracking": 1, "secondary_taps": -1},
    {"tracking": 1, "taps": -1},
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
        self._bench, self._board = bench, setup.design.tables.target.description
        required = setup.design.tables.require
        self.holds_loop = bool(required.stability_margin or required.amplification_db)
        self._bound = is_binding(setup.design.tables.target, setup.scenario) or setup.controller.weights.ndim == 1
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

    def _values(self, point: Point) -> Settings:
        """The settings at a point."""
        at, bench = self.settings(point), self._bench
        values = self._base.with_keys({key: at[key] for key in at.keys() & KEYS})
        values = values.with_keys({key: choice.value for key, choice in self.consequences(values).items()})
        if "extra_effort_db" in at and values.effort_db > OFF_DB:
            level = round(float(np.clip(values.effort_db + at["extra_effort_db"], OFF_DB, MOST_EFFORT_DB)), 1)
            values = replace(values, effort_db=level, effort_shape=values.effort_shape if level > OFF_DB else ())
        if "whitening_depth_db" in at:
            taps = self._given.whitening_taps or min(at["whitening_taps"], values.taps // 2)
            whitening = stages.fit_whitening(bench, values, taps, at["whitening_depth_db"]) if taps > 1 else []
            values = values.with_keys({"whitening": whitening})
        values = with_savings(bench, values, self._open, self._board, LOAD_BUDGET if self._bound else np.inf)
        if "gate" in at:
            values = values.with_rule_values({"zeta": rounded(at["gate"] * TRACKED_MEDIAN)})
        if "eta" in self._open and self._rule.name == "fxhekm":
            values = values.with_rule_values({"eta": kernel_eta(values.rule_values)})
        if "step" in at:
            values = values.with_rule_values(step_values(bench, values, at["step"], self._open))
        if "first_step" in at:
            step = at.get("step") or equivalent_step(bench, values)
            values = replace(values, boost=rounded(float(np.clip(at["first_step"] / step, 1, 64)), 2))
        return values

    def consequences(self, values: Settings) -> dict[str, Choice]:
        """The open values that are not searched for, but follow from those that are."""
        choices = {"limiter": stages.limiter_choice(self._bench, values)} if "limiter" in self._open else {}
        if "effort_db" in self._open:
            choices |= {"effort_shape": Choice([], "flat")} | stages.effort_choices(self._bench, values)
        return {key: choice for key, choice in choices.items() if key not in self._given.model_fields_set}

    def _axes(self) -> dict[str, Axis]:
        base, given = self._base, self._given
        whole = self._bench.under(replace(base, secondary_taps=None))
        step, tracked = equivalent_step(whole, base), base.tracked
        least = replace(base, whitening=(1.0,) * (len(given.whitening or ()) or given.whitening_taps or 0))
        taps = {base.taps, *tap_choices(whole, least)}
        if load_of_values(whole, replace(base, taps=2 * base.taps), self._board) > 1:  # time is scarce
            taps |= {
                n for n in (3 * base.taps // 4, 5 * base.taps // 4, 3 * base.taps // 2) if min(taps) < n < max(taps)
            }
        lengths = {base.secondary_taps or 0, *(energy_length(whole.secondary, part) for part in KEPT_ENERGY)} - {0}
        ladders: dict[str, Sequence[Any]] = {
            "taps": sorted(taps) if "controller.initial_weights" not in whole.scenario.given else (),
            "energy_floor_db": (-40.0, -30.0, -20.0, -15.0, -10.0, -5.0, 0.0) if base.normalise or tracked else (),
            "delta_db": (-60.0, -45.0, -30.0, -20.0, -10.0) if base.normalise else (),
            "scale_floor_db": (-30.0, -18.0, -12.0, -6.0, 0.0, 6.0) if tracked else (),
            "boost_seconds": (0.3, 1.0, 3.0, 5.0, 10.0),
            "leak_seconds": (3.0, 10.0, 30.0, 300.0),
            "delay_compensation": (False, True) if base.structure == "feedforward" else (),
        }
        axes = {
            key: Axis(rungs, base.value_of(key))
            for key, rungs in ladders.items()
            if key in self._open and len(rungs) > 1
        }
        steps = [rung for rung in STEPS if rung < 2 * whole.scenario.microphones]
        if self._open & {self._rule.step_key, "eta"}:
            axes["step"] = Axis(steps, step)
        if "boost" in self._open:
            axes["first_step"] = Axis(steps, step * base.boost)
        if "zeta" in self._open and tracked:
            axes["gate"] = Axis((4, 6, 10, 20), 6)
        if "whitening" in self._open and given.whitening_taps != 0:
            axes["whitening_depth_db"] = Axis((0, 5, 10, 15, 20, 27, 35, 45), stages.WHITENING_DEPTH_DB)
            if given.whitening_taps is None:
                axes["whitening_taps"] = Axis((0, 8, 16, 32, 64, 128), len(base.whitening))
        if "effort_db" in self._open:
            several = whole.estimate_gain or whole.excerpt.x.ndim + whole.secondary.ndim > 2
            axes["extra_effort_db"] = Axis(EXTRA_EFFORT_DB if several else (2 * OFF_DB, -12, 0), 0)
        if given.tracking is None and base.supervisor and self._board.kind != "micropython":
            axes["tracking"] = Axis((False, True), False)
        if given.secondary_taps is None and lengths - {len(whole.secondary)}:
            axes["secondary_taps"] = Axis(
                sorted({*lengths, len(whole.secondary)}), base.secondary_taps or len(whole.secondary)
            )
        return axes
