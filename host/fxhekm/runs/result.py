"""What a simulation found, and the verdict that follows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxhekm.control.tracking_plan import Phase
from fxhekm.dsp.channels import columns
from fxhekm.dsp.loop_margin import LoopMargin, gain_margin_db, loop_margin
from fxhekm.dsp.loudness import Levels
from fxhekm.runs.bounds import path_seen
from fxhekm.runs.course import Passage, passages, reduction_in_time
from fxhekm.runs.trial import Signals, Trial
from fxhekm.runs.verdict import Conduct, Verdict, loop_fault, verdict_of
from fxhekm.setups.preparation import Setup
from fxhekm.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Simulation:
    """Means are over the trials that did not diverge, or over all if every one did. Check `diverged` first."""

    setup: Setup = field(repr=False)
    trials: int
    diverged: int
    diverged_at: tuple[int, ...] = field(repr=False)  # for each of those trials, the sample from which it was louder
    levels: Levels  # all but `reduction_db` from the first 16 trials; the loudest moment is the worst of them
    noise_reduction_db: float  # as `reduction_db`, but leaving out sensor noise and unrelated disturbance
    anr_db: Floats = field(repr=False)  # at each sample; negative is quieter
    mse: Floats = field(repr=False)  # the mean of e² at each sample, summed over the microphones
    noise_mse: Floats = field(repr=False)  # the same, leaving out sensor noise and disturbance: the excess MSE
    counters: Mapping[str, int]  # summed over all trials
    ended_muted: int  # trials
    first: Trial = field(repr=False)
    conduct: Conduct = field(repr=False)  # of the worst trial
    variants: Mapping[str, "Simulation"] = field(repr=False)  # one trial on each of the plant's, by name

    @property
    def reduction_db(self) -> float:
        """Of all that the error microphones hear, over the second half. Positive is quieter."""
        return self.levels.reduction_db

    @property
    def signals(self) -> Signals:
        """Of the first trial."""
        return self.first.signals

    @property
    def muted(self) -> NDArray[np.bool_]:
        """Of the first trial."""
        return self.first.muted

    @property
    def tracking(self) -> NDArray[np.bool_]:
        """The samples of the first trial in which the paths were being learnt again."""
        phases = self.first.tracking
        return np.isin(phases, (Phase.WATCHING, Phase.STOPPED), invert=True) if len(phases) else self.muted & False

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
        if c.structure == "feedforward" or self.muted[-1] or not np.isfinite(weights).all():
            return None
        path = path_seen(self.setup.scenario.stages[-1].secondary, c.decimation, c.resampling)
        return weights * c.estimate_gain, c.secondary if self.first.estimate is None else self.first.estimate, path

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
        if self.setup.controller.tracking:
            figures |= {"relearnt": self.first.tracker.learnt, "tracking_seconds": self._tracking_seconds}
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
        if self._tracking_seconds:
            times = self.first.tracker.learnt
            learnt = f", and learnt them {'once' if times == 1 else f'{times} times'}" if times else ""
            lines.append(f"Tracking: it spent {self._tracking_seconds:.3g} s probing the paths{learnt}.")
        if self.variants:
            name, run = min(self.variants.items(), key=lambda item: item[1].reduction_db)
            lines.append(f"Reduction on the worst variant, '{name}': {run.reduction_db:.1f} dB.")
        return lines

    @cached_property
    def _tracking_seconds(self) -> float:
        return float(self.tracking.sum() / self.signals.sample_rate)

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
