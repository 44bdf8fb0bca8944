"""Choosing what a design leaves open, by simulating candidates."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fxhekm.core.board_load import Load
from fxhekm.designs.design import Design
from fxhekm.designs.writer import save_design
from fxhekm.runs.feasibility import Feasibility, assess
from fxhekm.runs.simulation import Simulation, simulate
from fxhekm.setups.deadline import check_deadline, load_of
from fxhekm.setups.defaults import Choice
from fxhekm.setups.preparation import DesignLike, Setup, prepare, prepare_on
from fxhekm.setups.workbench import Workbench
from fxhekm.tuning.judge import Judge
from fxhekm.tuning.ordeals import ordeals_for
from fxhekm.tuning.reasons import explain
from fxhekm.tuning.search import Point, descend
from fxhekm.tuning.space import Space

log = logging.getLogger(__name__)

RUNNERS_UP = 4  # tried in turn if the best is worse than the untuned design on the design's own run
LUCK_DB = 0.02


@dataclass(frozen=True, eq=False)
class Tuning:
    """A design with nothing left open, and the evidence for it."""

    choices: Mapping[str, Choice]  # by [controller] key
    feasibility: Feasibility
    simulation: Simulation  # the design's own run, which the search never saw
    ordeals_db: Mapping[str, float]  # the reduction in each of the search's runs

    @property
    def setup(self) -> Setup:
        return self.simulation.setup

    @property
    def design(self) -> Design:
        return self.setup.design

    @property
    def load(self) -> Load | None:
        """What the slowest sample costs on the design's board, where that can be modelled."""
        return load_of(self.setup)

    @property
    def failure(self) -> str | None:
        """Why the tuned design does not work, or None."""
        return " ".join(self.feasibility.obstacles) or self.simulation.failure

    @property
    def passed(self) -> bool:
        return self.failure is None

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the design file, with the original's comments and a reason beside each choice."""
        reasons = {f"controller.{key}": choice.reason for key, choice in self.choices.items()}
        save_design(self.design, Path(path), reasons, force=force)

    def summary(self) -> dict[str, Any]:
        """The figures, as `design --json` prints them."""
        choices = {key: {"value": choice.value, "reason": choice.reason} for key, choice in self.choices.items()}
        verdict = {"passed": self.passed, "failure": self.failure, "ordeals_db": dict(self.ordeals_db)}
        return (
            self.simulation.summary()
            | self.feasibility.summary()
            | verdict
            | {"load": self.load and self.load.fraction, "choices": choices}
        )


def tune(design: DesignLike, *, workers: int | None = None, progress: Callable[[float], None] | None = None) -> Tuning:
    """Search for the values that the design leaves open. The result never depends on `workers`.

    A board that the design names bounds the search, and a design that is too slow for it is refused.
    """
    untuned = prepare(design)
    bench = Workbench(untuned.scenario, untuned.design.tables.controller)
    setup = prepare_on(bench, untuned.design, afresh=True)
    target = setup.design.tables.target
    space, binding = Space(setup, bench), "board" in target.model_fields_set
    if binding:
        leanest = space.moved(space.start, taps=0, secondary_taps=0, whitening_taps=0, delay_compensation=False)
        check_deadline(_completed(setup, bench, explain(setup, bench, space, leanest)))
    choices, ordeals_db = setup.choices, dict[str, float]()
    if space.axes:
        ordeals = ordeals_for(bench.under(setup.settings))
        judge = Judge(setup, bench, space, ordeals, workers)

        def spent() -> float:
            if progress:
                progress(judge.spent())
            return judge.spent()

        best = descend(_start(space, judge), space.sizes, space.moves, judge.costs, spent)
        bar = _steady_run(untuned)
        for point in sorted(judge.totals, key=lambda point: (point != best, judge.totals[point]))[:RUNNERS_UP]:
            found = explain(setup, bench, space, point)
            if not bar.passed or _steady_run(_completed(setup, bench, found)).reduction_db > bar.reduction_db - LUCK_DB:
                choices, outcomes = found, judge.outcomes[point]
                break
        else:
            log.info("Nothing that the search found beats the defaults on the design's own run, so they stay.")
            outcomes = [ordeal.run(core) for ordeal in ordeals if (core := judge.core_of(setup.settings))]
        ordeals_db = {ordeal.name: outcome.reduction_db for ordeal, outcome in zip(ordeals, outcomes, strict=False)}
    tuned = _completed(setup, bench, choices)
    if (load := check_deadline(tuned) if binding else load_of(tuned)) and load.fraction > 1:
        log.warning("The tuned design is too slow to build: %s. Name the board in [target] to tune within it.", load)
    return Tuning(choices, assess(tuned), simulate(tuned), ordeals_db)


def _steady_run(setup: Setup) -> Simulation:
    """The design's own run, in the core, with neither its variants nor tracking."""
    scenario, controller = replace(setup.scenario, variants={}), replace(setup.controller, tracking=False)
    arithmetic = "float32" if setup.arithmetic == "float64" else setup.arithmetic
    return simulate(replace(setup, scenario=scenario, controller=controller, arithmetic=arithmetic))


def _completed(setup: Setup, bench: Workbench, choices: Mapping[str, Choice]) -> Setup:
    return prepare_on(bench, setup.design.with_values({f"controller.{key}": c.value for key, c in choices.items()}))


def _start(space: Space, judge: Judge) -> Point:
    """The best of the defaults and two starts with every addition on, which single moves might not reach."""
    lengths = space.axes["secondary_taps"].rungs[::-1] if "secondary_taps" in space.axes else [0]
    full = [
        space.moved(
            space.start, delay_compensation=True, whitening_taps=32, step=0.05, first_step=0.3, secondary_taps=n
        )
        for n in lengths
    ]
    rich = next(filter(judge.fits, full), full[len(full) // 2])
    eager = space.moved(rich, energy_floor_db=-30, delta_db=-45, first_step=0.8, boost_seconds=5)
    starts = list(dict.fromkeys([space.start, rich, eager]))
    costs = judge.costs(starts, None)
    return starts[costs.index(min(costs))]
