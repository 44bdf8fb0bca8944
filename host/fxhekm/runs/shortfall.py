"""Why a run ends well short of its bound, found by running it again with one thing changed."""

from collections.abc import Iterator
from typing import Any

from fxhekm.control.settings import OFF_DB
from fxhekm.runs.bounds import Problem
from fxhekm.runs.simulation import Simulation, simulate
from fxhekm.runs.what_if import redesigned
from fxhekm.setups.preparation import Setup

SHORT_DB = 3.0
NOTICEABLE_DB = 0.2  # one change may gain little, and yet let the next gain much
WEAK_DB = (50, 40)
MAX_SAMPLES = 2**21  # of a run that is worth repeating


def shortfall_of(run: Simulation, bound_db: float) -> str | None:
    """Some sentences, or None if the run is near its bound or has a fault that the verdict names."""
    setup, gap = run.setup, bound_db - run.reduction_db
    if not gap > SHORT_DB or run.diverged or run.conduct.keeps_tripping or setup.scenario.events:
        return None
    opening = f"The run ends {gap:.1f} dB short of its bound."
    if setup.scenario.samples > MAX_SAMPLES or setup.arithmetic == "float64":
        return opening
    fixed = {f"controller.{key}": choice.value for key, choice in setup.choices.items()}
    best_db, causes = run.reduction_db, list[str]()
    for cause, changes in _suspects(run):
        trial = fixed | {key if "." in key else f"controller.{key}": value for key, value in changes.items()}
        if (other := redesigned(setup.design, trial)) and (
            db := simulate(other).reduction_db
        ) > best_db + NOTICEABLE_DB:
            fixed, best_db = trial, db
            causes.append(f"{cause}{' as well' * bool(causes)}, it reaches {db:.1f} dB.")
        if best_db > bound_db - SHORT_DB / 2:
            break
    if best_db < bound_db - SHORT_DB:
        causes += _beyond_adaptation(setup, bound_db)
    unknown = "Neither a better start, a smaller step, less effort nor finer arithmetic gains anything."
    return " ".join([opening, *(causes or [unknown])])


def _beyond_adaptation(setup: Setup, bound_db: float) -> Iterator[str]:
    """What the bound allows itself, and no adaptive controller has."""
    if setup.controller.structure != "feedforward":
        yield "The bound gives a feedback loop no stability margin, and the controller keeps one."
        return
    problem = Problem.of(setup)
    for depth_db in WEAK_DB:
        strong_db = problem.bound_of(problem.best_output(setup.controller.taps, 10 ** (-depth_db / 10))).heard_db
        if strong_db < bound_db - SHORT_DB / 2:
            yield (
                f"The bound also uses bands in which the filtered reference is over {depth_db} dB below its mean, and "
                f"which hardly adapt: without them it is {strong_db:.1f} dB."
            )
            return


def _suspects(run: Simulation) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each ends in the change that tests it."""
    setup, settings = run.setup, run.setup.settings
    if settings.initial_weights != "wiener":
        yield 'Its slowest bands are still learning: with initial_weights = "wiener"', {"initial_weights": "wiener"}
    key = setup.controller.rule.step_key
    step = float(f"{setup.controller.values[key] / 4:.3g}")
    yield f"The weights jitter: with {key} = {step:g} and no boost", {key: step, "boost": 1.0}
    if len(setup.controller.effort):
        yield "The penalty on effort, which keeps it stable on a wrong path, costs: with none", {"effort_db": OFF_DB}
    if setup.arithmetic == "fixed":
        yield "Fixed point's rounding costs: in float32", {"arithmetic": "float32"}
    if (converters := setup.scenario.converters) and (converters.adc_bits or converters.dac_bits):
        finer = {"plant.converters.adc_bits": 16, "plant.converters.dac_bits": 16}
        yield "The converters' rounding costs: with 16 bits", finer
    if len(setup.controller.secondary) * setup.controller.decimation < len(setup.scenario.stages[0].secondary):
        yield "The secondary-path estimate is cut short: at its full length", {"secondary_taps": None}
