"""Monte Carlo simulation of a design."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxhekm.dsp import metrics
from fxhekm.dsp.channels import columns, summed
from fxhekm.dsp.loop_margin import LoopMargin, gain_margin_db, loop_margin
from fxhekm.dsp.loudness import Levels, levels_of
from fxhekm.plant.stages import Stage
from fxhekm.runs.bounds import path_seen
from fxhekm.runs.course import Passage, passages, reduction_in_time
from fxhekm.runs.trial import Signals, Trial, run_trials
from fxhekm.runs.verdict import LOUDER_DB as LOUDER_DB
from fxhekm.runs.verdict import Conduct, Verdict, loop_fault, verdict_of
from fxhekm.setups.preparation import DesignLike, Setup, prepare
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TRIALS
from fxhekm.support.threads import core_count, in_order

BATCH_SAMPLES = 100_000  # trials are summed in batches of about this size, whatever the number of workers
FLOAT64_BATCH_SAMPLES = 1_250_000  # NumPy steps all the trials of a batch at once


@dataclass(frozen=True, eq=False)
class Simulation:
    """Means are over the trials that did not diverge, or over all if every one did. Check `diverged` first."""

    setup: Setup = field(repr=False)
    trials: int
    diverged: int
    diverged_at: tuple[int, ...] = field(repr=False)  # for each of those trials, the sample from which it was louder
    levels: Levels  # its loudest moment is that of the worst trial
    noise_reduction_db: float  # as `reduction_db`, but leaving out sensor noise and unrelated disturbance
    anr_db: Floats = field(repr=False)  # at each sample; negative is quieter
    mse: Floats = field(repr=False)  # the mean of e² at each sample, summed over the microphones
    noise_mse: Floats = field(repr=False)  # the same, leaving out sensor noise and disturbance: the excess MSE
    counters: Mapping[str, int]  # summed over all trials
    ended_muted: int  # trials
    signals: Signals = field(repr=False)  # of the first trial
    muted: NDArray[np.bool_] = field(repr=False)  # of the first trial
    conduct: Conduct = field(repr=False)  # of the worst trial
    variants: Mapping[str, "Simulation"] = field(repr=False)  # one trial on each of the plant's, by name

    @property
    def reduction_db(self) -> float:
        """Of all that the error microphones hear, over the second half. Positive is quieter."""
        return self.levels.reduction_db

    @property
    def final_anr_db(self) -> float:
        return float(self.anr_db[-1])

    @cached_property
    def passages(self) -> list[Passage]:
        """The reduction through each change of the plant, in the first trial."""
        return passages(self.signals, self.setup.scenario.events)

    @cached_property
    def loop(self) -> LoopMargin | None:
        """The margins of a feedback loop with the first trial's final weights, on the plant as it is by then."""
        return loop_margin(*loop) if (loop := self._final_loop) else None

    @property
    def _final_loop(self) -> tuple[Floats, Floats, Floats] | None:
        c, weights = self.setup.controller, self.signals.w
        if c.structure == "feedforward" or not np.isfinite(weights).all():
            return None
        path = path_seen(self.setup.scenario.stages[-1].secondary, c.decimation, c.resampling)
        return weights * c.estimate_gain, c.secondary, path

    def course(self, microphone: int | None = None) -> tuple[Floats, Floats]:
        """Times, and the reduction round each in the first trial: of all the microphones together, or of one."""
        d, e = (s if microphone is None else columns(s)[:, microphone] for s in (self.signals.d, self.signals.e))
        return reduction_in_time(d, e, self.signals.sample_rate)

    @property
    def failure(self) -> str | None:
        """Why the design did not pass, or None."""
        if self.diverged:
            return f"{self.diverged} of {self.trials} trials diverged"
        failed = (f"on '{name}', {run.failure}" for name, run in self.variants.items() if run.failure)
        loop = self.loop and loop_fault(self.loop, self.setup.design.tables.require)
        return self._verdict.failure or loop or next(failed, None)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What is doubtful about the run, whether it passed or not."""
        others = (f"On '{name}': {text}" for name, run in self.variants.items() for text in run.cautions)
        return () if self.diverged == self.trials else (*self._verdict.cautions, *others)

    @property
    def _verdict(self) -> Verdict:
        return verdict_of(self.levels, self.conduct, self.setup.design.tables.require.reduction_db)

    @property
    def passed(self) -> bool:
        return self.failure is None

    def summary(self) -> dict[str, Any]:
        """The figures, as `simulate --json` prints them."""
        names = ("passed", "failure", "reduction_db", "noise_reduction_db", "final_anr_db", "trials", "diverged")
        about = {"arithmetic": self.setup.arithmetic, "samples": len(self.anr_db), "taps": self.setup.controller.taps}
        figures = {name: getattr(self, name) for name in names} | about | dict(self.counters) | self.levels.summary()
        variants = {name: run.reduction_db for name, run in self.variants.items()}
        return figures | self._loop_figures | {"changes": [*map(vars, self.passages)], "variants_db": variants}

    def describe(self) -> list[str]:
        """The figures, in sentences."""
        lines = self.levels.describe()
        if self.noise_reduction_db > self.reduction_db + 0.5:
            lines[0] += f" Leaving out what only the error microphone hears, it is {self.noise_reduction_db:.1f} dB."
        if self.loop and self.loop.stable:
            lines.append(
                "Feedback loop: stability margin {stability_margin:.2f}, gain margin {gain_margin_db:.1f} dB; it "
                "amplifies by at most {amplification_db:.1f} dB, at {amplification_hz:.0f} Hz.".format(
                    **self._loop_figures
                )
            )
        lines += [passage.describe() for passage in self.passages]
        if self.variants:
            name, run = min(self.variants.items(), key=lambda item: item[1].reduction_db)
            lines.append(f"Reduction on the worst variant, '{name}': {run.reduction_db:.1f} dB.")
        return lines

    @cached_property
    def _loop_figures(self) -> dict[str, float]:
        if not (self.loop and self._final_loop):
            return {}
        return {
            "stability_margin": self.loop.tolerance,
            "gain_margin_db": gain_margin_db(*self._final_loop),
            "amplification_db": self.loop.amplification_db,
            "amplification_hz": self.loop.amplified_at * self.setup.controller.sample_rate,
        }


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
        signals=total.first.signals,
        muted=total.first.muted,
        conduct=max(total.conducts, key=lambda conduct: (conduct.keeps_tripping, conduct.ended_muted, conduct.trips)),
        variants={name: simulate(_on(setup, stage)) for name, stage in setup.scenario.variants.items()},
    )


def _on(setup: Setup, stage: Stage) -> Setup:
    return replace(setup, scenario=replace(setup.scenario.steady(stage), variants={}))


def _mean(trials: list[Levels]) -> Levels:
    def mean(rows: list[Any]) -> Any:
        return np.mean(rows, axis=0).tolist()

    with np.errstate(all="ignore"):
        return Levels(
            reduction_db=mean([levels.reduction_db for levels in trials]),
            reduction_dba=mean([levels.reduction_dba for levels in trials]),
            loudest_db=max(levels.loudest_db for levels in trials),
            microphones_db=tuple(mean([levels.microphones_db for levels in trials])),
            bands_db=dict(zip(trials[0].bands_db, mean([[*one.bands_db.values()] for one in trials]), strict=True)),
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
            reductions = [levels_of(d, e, scenario.sample_rate)], metrics.reduction_db(d - trial.v, rest)
            if diverged := metrics.diverged(d, e):
                batch.diverged_at.append(metrics.onset(anr))
            sums = _Sums(1, *reductions, anr, summed(np.square(e)), summed(np.square(rest)))
            (batch.diverged if diverged else batch.sound).add(sums)
            batch.counters.update(trial.counters)
            batch.conducts.append(Conduct.of(trial.counters["trips"], trial.muted, len(scenario.events)))
            if numbers.start == 0:
                batch.first = batch.first or trial
    return batch
