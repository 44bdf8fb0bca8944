"""The search from start to finish."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from fxhekm.runs.feasibility import assess
from fxhekm.runs.simulation import Simulation, simulate
from fxhekm.setups.deadline import check_deadline, load_of
from fxhekm.setups.draft import Choice
from fxhekm.setups.lengths import is_binding
from fxhekm.setups.preparation import DesignLike, Setup, prepare, prepare_on
from fxhekm.setups.step_size import separate_errors
from fxhekm.setups.workbench import Workbench
from fxhekm.tuning.judge import Judge
from fxhekm.tuning.ordeals import ordeals_for
from fxhekm.tuning.reasons import explain
from fxhekm.tuning.result import Tuning
from fxhekm.tuning.search import Point, descend
from fxhekm.tuning.space import Space

log = logging.getLogger(__name__)

RUNNERS_UP = 4  # tried in turn if the best is worse than the untuned design on the design's own run
LUCK_DB = 0.02

Progress = Callable[[float], None]


def tune(design: DesignLike, *, workers: int | None = None, progress: Progress | None = None) -> Tuning:
    """Search for the values that the design leaves open. The result never depends on `workers`.

    A board that the design names bounds the search, and a design that is too slow for it is refused.
    """
    untuned = prepare(design)
    bench = Workbench(untuned.scenario, untuned.design.tables.controller)
    setup = prepare_on(bench, untuned.design, afresh=True)
    target = setup.design.tables.target
    space, binding = Space(setup, bench), is_binding(target, setup.scenario)
    if binding:
        leanest = space.moved(space.start, taps=0, secondary_taps=0, whitening_taps=0, delay_compensation=False)
        check_deadline(_completed(setup, bench, explain(setup, bench, space, leanest)))
    choices, ordeals_db = (
        _search(setup, bench, space, untuned, workers, progress) if space.axes else (setup.choices, {})
    )
    tuned = _completed(setup, bench, choices)
    if (load := check_deadline(tuned) if binding else load_of(tuned)) and load.fraction > 1:
        log.warning("The tuned design is too slow to build: %s. Name the board in [target] to tune within it.", load)
    return Tuning(choices, assess(tuned), simulate(tuned), ordeals_db)


def _search(
    setup: Setup, bench: Workbench, space: Space, untuned: Setup, workers: int | None, progress: Progress | None
) -> tuple[Mapping[str, Choice], dict[str, float]]:
    """The best choices that do not fall below the untuned design on its own run, and how they did in each ordeal."""
    ordeals = ordeals_for(bench.under(setup.settings))
    judge = Judge(setup, bench, space, ordeals, workers)

    def spent() -> float:
        if progress:
            progress(judge.spent())
        return judge.spent()

    best = descend(_start(space, judge, separate_errors(bench)), space.sizes, space.moves, judge.costs, spent)
    ranked = sorted(judge.totals, key=lambda point: (point != best, judge.totals[point]))[:RUNNERS_UP]
    candidates = [explain(setup, bench, space, point) for point in ranked]
    if candidates and "tracking" in candidates[0] and judge.fits(space.moved(space.start, tracking=True)):
        candidates.append(
            {
                **setup.choices,
                "tracking": explain(setup, bench, space, space.moved(space.start, tracking=True))["tracking"],
            }
        )
    bar = _own_run(untuned)

    def holds(choices: Mapping[str, Choice]) -> bool:
        return not bar.passed or _own_run(_completed(setup, bench, choices)).reduction_db > bar.reduction_db - LUCK_DB

    choices = next(filter(holds, candidates), setup.choices)
    if choices not in candidates[:RUNNERS_UP]:
        log.info("Nothing that the search found beats the defaults on the design's own run, so they stay.")
    core = judge.core_of(_completed(setup, bench, choices).settings)
    return choices, {ordeal.name: outcome.reduction_db for ordeal, outcome in judge.outcomes_of(core)} if core else {}


def _own_run(setup: Setup) -> Simulation:
    """In the core, and without its variants."""
    arithmetic = "float32" if setup.arithmetic == "float64" else setup.arithmetic
    return simulate(replace(setup, scenario=replace(setup.scenario, variants={}), arithmetic=arithmetic))


def _completed(setup: Setup, bench: Workbench, choices: Mapping[str, Choice]) -> Setup:
    return prepare_on(bench, setup.design.with_values({f"controller.{key}": c.value for key, c in choices.items()}))


def _start(space: Space, judge: Judge, errors: int) -> Point:
    """The best of the defaults and some starts with every addition on, which single moves might not reach."""
    lengths = space.axes["secondary_taps"].rungs[::-1] if "secondary_taps" in space.axes else [0]
    staged = space.moved(
        space.start, delay_compensation=True, whitening_taps=32, step=0.05 * errors, first_step=0.3 * errors
    )
    full = [space.moved(staged, secondary_taps=taps) for taps in lengths]
    rich = next(filter(judge.fits, full), full[len(full) // 2])
    eager = space.moved(rich, energy_floor_db=-30, delta_db=-45, first_step=0.8 * errors, boost_seconds=5)
    starts = [space.start, rich, eager]
    if errors > 1:  # many weights learn slowly, and a search has few runs to find that out
        starts.append(space.moved(eager, step=0.1 * errors, boost_seconds=10, extra_effort_db=-6))
    if space.holds_loop:
        starts += [space.moved(space.start, extra_effort_db=db) for db in (17, 26)]
    starts = list(dict.fromkeys(space.moved(point, tracking=on) for point in starts for on in (False, True)))
    costs = judge.costs(starts, None)
    return starts[costs.index(min(costs))]
