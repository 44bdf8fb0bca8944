"""Learning the paths with the noise on. It mirrors firmware/core/fxhekm_tracking_fit.h, which gives the reasons.

The core spreads a cycle over several samples. Here the whole of it falls on one.
"""

from enum import Enum, auto

import numpy as np

from fxhekm.control.controller import Controller
from fxhekm.control.textbook import TINY
from fxhekm.support.arrays import Floats

FULL_STEP_ROUNDS, LEAST_ROUNDS, POLISHING_ROUNDS, CHECKING_CYCLES = 8, 16, 8, 2048
LEVEL_CYCLES = 256


class Stage(Enum):
    CHECKING = auto()
    FITTING = auto()
    POLISHING = auto()


class Source:
    """The prefiltered references, or outputs."""

    def __init__(self, channels: int, taps: int) -> None:
        self.white, self.peak = np.zeros((channels, taps + 1)), 0.0

    def admit(self, prefilter: Floats, histories: Floats) -> None:
        self.white[:, 1:] = self.white[:, :-1]
        self.white[:, 0] = histories[: len(self.white), : len(prefilter)] @ prefilter

    def power(self) -> float:
        window = self.white[:, :-1]
        now = float(np.vdot(window, window)) / max(window.size, 1)
        self.peak = max(self.peak, now)
        return max(now, self.peak / 100, TINY)


class Fit:
    """`paths` are the secondary, the primary and the feedback, each as [output, input, tap]."""

    def __init__(self, controller: Controller, paths: list[Floats], round_cycles: int) -> None:
        c, (secondary, primary, feedback) = controller, paths
        self.paths, self.means = [path.copy() for path in paths], [path.copy() for path in paths]
        self.sources = (
            Source(c.references, len(c.primary)),
            Source(c.loudspeakers, max(map(len, (c.secondary, c.feedback)))),
        )
        self.stage, self.cycles, self.averaged, self.step = Stage.FITTING, 0, 0, 1.0
        self.votes = np.zeros(c.loudspeakers)
        self._round, self._explains, self._has_feedback = round_cycles, primary.size > 0, feedback.size > 0
        self._taps = sum(source.white[:, 1:].size for source in self.sources)
        rows = c.microphones + c.references
        self._levels, self._misfits, self._heard = np.zeros(rows), np.zeros(rows), np.zeros(secondary.shape[:2])
        unit = c.ranges.reference if self._explains else c.ranges.output
        self._medians = 1 / unit * np.repeat([c.ranges.error, c.ranges.reference], [c.microphones, c.references])

    def start(self, stage: Stage) -> None:
        self.stage, self.cycles, self.averaged, self.step = stage, 0, 0, 1.0
        for source in self.sources:
            source.peak = 0.0

    def seed(self, signs: Floats) -> None:
        """Multiply what each loudspeaker drives."""
        for kind in (0, 2):
            self.paths[kind] *= signs[:, None]
            self.means[kind] *= signs[:, None]

    def cycle(self, targets: Floats, alive: Floats) -> None:
        """`targets` are the prefiltered microphones and then references. `alive` is 1 for each microphone that is."""
        (secondary, primary, feedback), m = self.paths, len(alive)
        xs, ys = self.sources[0].white[:, :-1], self.sources[1].white
        played, echoed = ys[:, : secondary.shape[2]], ys[:, 1 : 1 + feedback.shape[2]]
        heard = np.vecdot(secondary, played)
        self._heard += (np.abs(heard) - self._heard) / LEVEL_CYCLES
        self.cycles += 1
        if self.stage is Stage.CHECKING:
            self.votes -= np.sign(heard * targets[:m, None]).sum(axis=0)
            return
        modelled = np.r_[
            np.vecdot(primary, xs).sum(axis=1) - heard.sum(axis=1), np.vecdot(feedback, echoed).sum(axis=1)
        ]
        misfits, powers = targets - modelled, [source.power() for source in self.sources]
        sizes = np.abs(misfits) / np.sqrt(powers[not self._explains])
        self._medians *= 10 ** (np.where(sizes > self._medians, 0.25, -0.25) / 20)
        gains = misfits / np.maximum(sizes / (4 * self._medians), 1) / self._taps
        errors = alive * gains[:m] * self._error_step
        primary += errors[:, None, None] / powers[0] * xs
        secondary -= errors[:, None, None] / powers[1] * played
        feedback += gains[m:, None, None] * min(self.step, 1 / 4) / powers[1] * echoed
        self._levels += (np.abs(targets) - self._levels) / LEVEL_CYCLES
        self._misfits += (np.abs(misfits) - self._misfits) / LEVEL_CYCLES

    def anneal(self, noisy: bool) -> None:
        """Set the step, and start the mean when its time has come."""
        rounds = self.cycles / self._round
        if self.stage is Stage.POLISHING:
            self.step, averaging = 0.5 / (rounds + 1), rounds > POLISHING_ROUNDS / 2
        else:
            self.step, averaging = 2 / max(rounds - FULL_STEP_ROUNDS + 2, 2), noisy or rounds > LEAST_ROUNDS
        self.averaged = max(self.averaged, averaging)

    def average(self) -> None:
        """Once in each pass of installing."""
        self.averaged += self.averaged > 0
        share = 2 / max(self.averaged, 2)
        for mean, path, part in zip(self.means, self.paths, (share, 1, share), strict=True):
            mean += part * (path - mean)

    def heard(self, alive: Floats, kept: Floats) -> Floats:
        """Whether some microphone hears each loudspeaker."""
        m, k, taps = self.paths[0].shape
        error = np.sqrt(self._error_step * taps / self._taps / 2) * self._misfits[:m, None]
        faint = self._levels[:m, None] / np.where(self._has_feedback & (kept == 0), 4 * k, 64)
        return np.asarray(((self._heard > np.maximum(faint, 10 ** (5 / 20) * error)) * alive[:, None]).any(axis=0))

    @property
    def _error_step(self) -> float:
        return self.step if self._explains else min(self.step, 1 / 4)
