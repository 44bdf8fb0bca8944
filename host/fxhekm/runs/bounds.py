"""The best fixed controller for a design's own data, and for the same data with one thing changed."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal.windows import tukey

from fxhekm.dsp.channels import columns, padded, plain, summed
from fxhekm.dsp.filters import fir, rms
from fxhekm.dsp.resampling import decimated, interpolated, slow_path
from fxhekm.dsp.wiener import own_past, wiener_controller
from fxhekm.plant.scenario import Scenario
from fxhekm.plant.stages import Stage
from fxhekm.setups.preparation import Setup
from fxhekm.support.arrays import Floats

SEARCHED_SAMPLES = 2**22  # for the loudest moment
EXCERPT_SAMPLES = 2**19  # round it, shared among the microphones
TAPER = 0.1  # the normal equations assume silence on either side, which would cost a deep bound some dB
EFFORT, SHARED_EFFORT = 1e-7, 1e-5  # the penalties for one filter, and for several
# A feedback controller's bound has the controller's own penalty, within these: with none it needs absurd gains.
FEEDBACK_EFFORTS = (1e-4, 1e-2)
EXPLAINING_SECONDS, EXPLAINING_WEIGHTS = 0.15, 2048
KNOCK_MEDIANS = 9.0  # six standard deviations of Gaussian noise


@dataclass(frozen=True, eq=False)
class Bound:
    heard_db: float  # the reduction of all that the error microphones hear
    noise_db: float  # the same, leaving out v


@dataclass(frozen=True, eq=False)
class Problem:
    """An excerpt of trial 0 on a plant that stands still, at the converters' rate."""

    sample_rate: float
    x: Floats
    noise: Floats  # d − v
    v: Floats
    source: Floats  # x, without the references' own noise
    secondary: Floats
    structure: str
    decimation: int
    resampling: Floats
    feedback_effort: float = FEEDBACK_EFFORTS[1]

    @classmethod
    def of(cls, setup: Setup, stage: Stage | None = None) -> "Problem":
        scenario, controller = setup.scenario, setup.controller
        steady = scenario.steady(stage) if scenario.samples <= SEARCHED_SAMPLES else _begun(scenario).steady(stage)
        trial, length = steady.first, EXCERPT_SAMPLES // min(scenario.microphones, 4)
        noise = trial.d - trial.v
        start = int(np.clip(np.argmax(summed(np.abs(noise))) - length // 2, 0, max(len(noise) - length, 0)))
        signals = (signal[start : start + length] for signal in (trial.x, noise, trial.v, trial.source))
        x, noise, v, source = signals
        shape = controller.structure, controller.decimation, controller.resampling
        problem = cls(scenario.sample_rate, x, noise, v, source, steady.stages[0].secondary, *shape)
        if controller.structure == "feedforward":
            return problem
        return replace(
            problem, feedback_effort=float(np.clip(10 ** (setup.settings.effort_db / 10), *FEEDBACK_EFFORTS))
        )

    def earlier(self, samples: int) -> "Problem":
        """With the references hearing the noise this much sooner."""
        return replace(self, noise=_late(self.noise, samples), v=_late(self.v, samples))

    def quicker(self, samples: int) -> "Problem":
        """With this much less delay between the controller and the error microphones."""
        return replace(self, secondary=self.secondary[samples:])

    def bound(self, taps: int) -> Bound:
        found = [self.bound_of(self.best_output(taps))]
        if self.structure == "hybrid":  # the loop's large penalty on effort must not hold the references back
            found.append(replace(self, structure="feedforward").bound(taps))
        return max(found, key=lambda bound: bound.heard_db)

    def best_output(self, taps: int, effort: float | None = None) -> Floats:
        """What the best fixed filters of this length send to the loudspeakers."""
        inputs, wanted = columns(self._slowed(self.x)), self._slowed(self.noise)
        if self.structure != "feedforward":  # which hears v too, but for the knocks that the gate keeps out
            most = KNOCK_MEDIANS * np.median(np.abs(self.v))
            wanted = self._slowed(self.noise + np.clip(self.v, -most, most))
            inputs = np.column_stack([inputs, own_past(wanted)])
            effort = effort or self.feedback_effort
        effort = effort or (EFFORT if inputs.shape[1] == self.secondary.ndim == 1 else SHARED_EFFORT)
        taper = tukey(len(inputs), TAPER)[:, None]
        x, d = plain(inputs * taper), plain(columns(wanted) * taper)
        path = path_seen(self.secondary, self.decimation, self.resampling)
        slow = fir(wiener_controller(x, d, path, taps, effort), plain(inputs))
        return slow if self.decimation == 1 else interpolated(slow, self.resampling, self.decimation)[: len(self.noise)]

    def explained_db(self) -> float:
        """What a long filter of the references explains at each microphone, if it may also look ahead."""
        x, heard = columns(self.x), self.noise + self.v
        most = min(EXPLAINING_SECONDS * self.sample_rate, EXPLAINING_WEIGHTS / x.shape[1], len(x) / 20 / x.shape[1])
        taps, taper = max(int(most), 1), tukey(len(x), TAPER)[:, None]
        wanted = columns(_late(heard, taps // 5))
        fitted = (wiener_controller(plain(x * taper), d, np.ones(1), taps, EFFORT) for d in (wanted * taper).T)
        left = wanted - np.column_stack([fir(weights, self.x) for weights in fitted])
        settled = slice(round(TAPER / 2 * len(x)), None)
        by_chance = min(taps * x.shape[1] / len(x), 0.5)
        return ratio_db(wanted[settled], left[settled]) + 10 * math.log10(1 - by_chance)

    def bound_of(self, output: Floats) -> Bound:
        """An excerpt begins in the middle of the noise, so its start, where the filters fill, does not count."""
        settled = slice(round(TAPER / 2 * len(output)), None)
        noise, v, left = self.noise[settled], self.v[settled], (self.noise - fir(self.secondary, output))[settled]
        return Bound(ratio_db(noise + v, left + v), ratio_db(noise, left))

    def _slowed(self, signal: Floats) -> Floats:
        return signal if self.decimation == 1 else decimated(signal, self.resampling, self.decimation)


def path_seen(path: Floats, decimation: int, resampling: Floats) -> Floats:
    """A loudspeaker's path as the controller meets it, at its own rate."""
    return path if decimation == 1 else slow_path(path, resampling, decimation)


def ratio_db(signal: Floats, residue: Floats) -> float:
    return 20 * math.log10((rms(signal) + 1e-150) / (rms(residue) + 1e-150))


def _begun(scenario: Scenario) -> Scenario:
    return replace(scenario, samples=SEARCHED_SAMPLES)


def _late(signal: Floats, samples: int) -> Floats:
    return padded(signal, samples)[: len(signal)]
