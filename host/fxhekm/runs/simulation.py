"""Monte Carlo simulation of a design."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxhekm.dsp import metrics
from fxhekm.runs.trial import Signals, Trial, run_trials
from fxhekm.setups.preparation import DesignLike, Setup, prepare
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TRIALS
from fxhekm.support.threads import core_count, in_order

LOUDER_DB = 0.5  # with no pass mark, a design fails if it ends this much louder
BATCH_SAMPLES = 100_000  # trials are summed in batches of about this size, whatever the number of workers
FLOAT64_BATCH_SAMPLES = 1_250_000  # NumPy steps all the trials of a batch at once


@dataclass(frozen=True, eq=False)
class Simulation:
    """Means are over the trials that did not diverge, or over all if every one did. Check `diverged` first."""

    setup: Setup = field(repr=False)
    trials: int
    diverged: int
    diverged_at: tuple[int, ...] = field(repr=False)  # for each of those trials, the sample from which it was louder
    reduction_db: float  # of the power at the error microphone, over the second half; positive is quieter
    noise_reduction_db: float  # the same, leaving out sensor noise and disturbance
    anr_db: Floats = field(repr=False)  # at each sample; negative is quieter
    mse: Floats = field(repr=False)  # the mean of e² at each sample
    noise_mse: Floats = field(repr=False)  # the same, leaving out sensor noise and disturbance: the excess MSE
    counters: Mapping[str, int]  # summed over all trials
    ended_muted: int  # trials
    signals: Signals = field(repr=False)  # of the first trial
    muted: NDArray[np.bool_] = field(repr=False)  # of the first trial

    @property
    def final_anr_db(self) -> float:
        return float(self.anr_db[-1])

    @property
    def failure(self) -> str | None:
        """Why the design did not pass, or None."""
        required = self.setup.design.tables.require.reduction_db
        if self.diverged:
            return f"{self.diverged} of {self.trials} trials diverged"
        if required is not None:
            met = self.reduction_db >= required
            return None if met else f"the reduction is {self.reduction_db:.1f} dB, and {required:g} dB is required"
        if self.reduction_db < -LOUDER_DB:
            return f"the noise is {-self.reduction_db:.1f} dB louder"
        return "the supervisor has muted the controller" if self.ended_muted else None

    @property
    def passed(self) -> bool:
        return self.failure is None

    def summary(self) -> dict[str, Any]:
        """The figures, as `simulate --json` prints them."""
        names = ("passed", "failure", "reduction_db", "noise_reduction_db", "final_anr_db", "trials", "diverged")
        about = {"arithmetic": self.setup.arithmetic, "samples": len(self.anr_db), "taps": self.setup.controller.taps}
        return {name: getattr(self, name) for name in names} | about | dict(self.counters)


@dataclass
class _Sums:
    count: int = 0
    reduction: float = 0.0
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
    ended_muted: int = 0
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
    budget = FLOAT64_BATCH_SAMPLES if setup.arithmetic == "float64" else BATCH_SAMPLES
    size = math.ceil(trials / math.ceil(trials / max(budget // setup.scenario.samples, 1)))  # all about as large
    batches = [range(start, min(start + size, trials)) for start in range(0, trials, size)]

    if setup.arithmetic == "float64":  # its Python loop holds the interpreter's lock, so more would only cost memory
        workers = min(workers or core_count(), 2)

    total = _Batch()
    with np.errstate(all="ignore"):
        for batch in in_order(lambda numbers: _run(setup, numbers), batches, workers if len(batches) > 1 else 1):
            total.sound.add(batch.sound)
            total.diverged.add(batch.diverged)
            total.diverged_at += batch.diverged_at
            total.counters.update(batch.counters)
            total.ended_muted += batch.ended_muted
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
        reduction_db=sums.reduction / sums.count,
        noise_reduction_db=sums.noise_reduction / sums.count,
        anr_db=sums.anr / sums.count,
        mse=sums.mse / sums.count,
        noise_mse=sums.noise_mse / sums.count,
        counters=dict(total.counters),
        ended_muted=total.ended_muted,
        signals=total.first.signals,
        muted=total.first.muted,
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
        for trial in run_trials(setup, [scenario.trial(k) if k else scenario.first for k in numbers]):
            d, e = trial.signals.d, trial.signals.e
            anr, rest = metrics.anr_db(d, e), e - trial.v
            reductions = metrics.reduction_db(d, e), metrics.reduction_db(d - trial.v, rest)
            if diverged := metrics.diverged(d, e):
                batch.diverged_at.append(metrics.onset(anr))
            (batch.diverged if diverged else batch.sound).add(_Sums(1, *reductions, anr, np.square(e), np.square(rest)))
            batch.counters.update(trial.counters)
            batch.ended_muted += bool(trial.muted[-1])
            if numbers.start == 0:
                batch.first = batch.first or trial
    return batch
