"""Monte Carlo simulation of a design."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fxhekm.control.rules import BUILT_IN
from fxhekm.dsp import metrics
from fxhekm.dsp.channels import summed
from fxhekm.dsp.loudness import Levels, levels_of
from fxhekm.plant.stages import Stage
from fxhekm.runs.processes import in_processes
from fxhekm.runs.result import Simulation as Simulation
from fxhekm.runs.trial import Trial, run_trials
from fxhekm.runs.verdict import LOUDER_DB as LOUDER_DB
from fxhekm.runs.verdict import Conduct
from fxhekm.setups.preparation import DesignLike, Setup, prepare
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TRIALS
from fxhekm.support.threads import core_count, in_order

BATCH_SAMPLES = 100_000  # trials are summed in batches of about this size, whatever the number of workers
DETAILED_TRIALS = 16  # later ones give only `reduction_db`: their spectra would double the time of a short trial
FLOAT64_BATCH_SAMPLES = 1_250_000  # NumPy steps all the trials of a batch at once
SLOW_BATCH_SAMPLES = 20_000  # of the float64 specification: about two seconds


@dataclass
class _Sums:
    count: int = 0
    levels: list[Levels] = field(default_factory=list)
    noise_reduction: float = 0.0
    anr: Any = 0.0
    mse: Any = 0.0
    noise_mse: Any = 0.0

    def add(self, other: "_Sums") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


@dataclass
class _Batch:
    sound: _Sums = field(default_factory=_Sums)
    diverged: _Sums = field(default_factory=_Sums)
    diverged_at: list[int] = field(default_factory=list)
    counters: Counter[str] = field(default_factory=Counter)
    conducts: list[Conduct] = field(default_factory=list)
    first: Trial | None = None


def simulate(
    design: DesignLike,
    *,
    arithmetic: str | None = None,
    trials: int = 1,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Simulation:
    """Run a design in closed loop. The result depends on its seed, and never on `workers` (default: every core)."""
    check_counts(trials, workers)
    setup = prepare(design)
    setup = setup.with_arithmetic(arithmetic or setup.arithmetic)
    in_python = setup.arithmetic == "float64"  # and so under the interpreter's lock
    at_once = in_python and setup.controller.is_textbook
    budget = FLOAT64_BATCH_SAMPLES if at_once else SLOW_BATCH_SAMPLES if in_python else BATCH_SAMPLES
    size = math.ceil(trials / math.ceil(trials / max(budget // setup.scenario.samples, 1)))  # all about as large
    batches = [range(start, min(start + size, trials)) for start in range(0, trials, size)]

    workers = min(workers or core_count(), len(batches))
    worthwhile = trials * setup.scenario.samples >= (8 if at_once else 2) * budget  # to repay starting processes
    # A rule of the user's may be a lambda, or live in their script, and no other process could load either.
    apart = in_python and workers > 1 and worthwhile and setup.controller.rule.name in BUILT_IN
    if in_python and not apart:
        workers = 1

    total = _Batch()
    with np.errstate(all="ignore"):
        for batch in (in_processes if apart else in_order)(partial(_run, setup), batches, workers):
            total.sound.add(batch.sound)
            total.diverged.add(batch.diverged)
            total.diverged_at += batch.diverged_at
            total.counters.update(batch.counters)
            total.conducts += batch.conducts
            total.first = total.first or batch.first
            if progress:
                progress((total.sound.count + total.diverged.count) / trials)
    assert total.first
    sums = total.sound if total.sound.count else total.diverged
    return Simulation(
        setup=setup,
        trials=trials,
        diverged=total.diverged.count,
        diverged_at=tuple(total.diverged_at),
        levels=_mean(sums.levels),
        noise_reduction_db=sums.noise_reduction / sums.count,
        anr_db=sums.anr / sums.count,
        mse=sums.mse / sums.count,
        noise_mse=sums.noise_mse / sums.count,
        counters=dict(total.counters),
        ended_muted=sum(conduct.ended_muted for conduct in total.conducts),
        first=total.first,
        conduct=max(total.conducts, key=lambda conduct: (conduct.keeps_tripping, conduct.ended_muted, conduct.trips)),
        variants={name: simulate(_on(setup, stage)) for name, stage in setup.scenario.variants.items()},
    )


def _on(setup: Setup, stage: Stage) -> Setup:
    return replace(setup, scenario=replace(setup.scenario.steady(stage), variants={}))


def _conduct(trial: Trial, changes: int) -> Conduct:
    return replace(Conduct.of(trial.counters["trips"], trial.muted, changes), tracker=trial.tracker)


def _mean(trials: list[Levels]) -> Levels:
    def mean(rows: list[Any]) -> Any:
        return np.mean(rows, axis=0).tolist()

    detailed = [levels for levels in trials if levels.microphones_db] or trials[:1]
    with np.errstate(all="ignore"):
        bands = mean([[*levels.bands_db.values()] for levels in detailed])
        return replace(
            detailed[0],
            reduction_db=mean([levels.reduction_db for levels in trials]),
            reduction_dba=mean([levels.reduction_dba for levels in detailed]),
            loudest_db=max(levels.loudest_db for levels in detailed),
            microphones_db=tuple(mean([levels.microphones_db for levels in detailed])),
            bands_db=dict(zip(detailed[0].bands_db, bands, strict=True)),
        )


def check_counts(trials: int, workers: int | None) -> None:
    """Refuse a number of trials or of workers that is out of range."""
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"trials should be from 1 to {MAX_TRIALS:,}, but is {trials:,}.")
    if workers is not None and workers < 1:
        raise InputError(f"workers should be at least 1, but is {workers}. Leave it out to use every core.")


def _run(setup: Setup, numbers: range) -> _Batch:
    scenario, batch = setup.scenario, _Batch()
    with np.errstate(all="ignore"):  # a diverged trial may hold infinities
        noises = [scenario.trial(k) if k else scenario.first for k in numbers]
        for number, trial in zip(numbers, run_trials(setup, noises), strict=True):
            d, e = trial.signals.d, trial.signals.e
            anr, rest = metrics.anr_db(d, e), e - trial.v
            detailed = number < DETAILED_TRIALS
            levels = levels_of(d, e, scenario.sample_rate) if detailed else Levels(metrics.reduction_db(d, e))
            reductions = [levels], metrics.reduction_db(d - trial.v, rest)
            if diverged := metrics.diverged(d, e):
                batch.diverged_at.append(metrics.onset(anr))
            sums = _Sums(1, *reductions, anr, summed(np.square(e)), summed(np.square(rest)))
            (batch.diverged if diverged else batch.sound).add(sums)
            batch.counters.update(trial.counters)
            batch.conducts.append(_conduct(trial, len(scenario.events)))
            if numbers.start == 0:
                batch.first = batch.first or trial
    return batch
