"""The runs on which a candidate is judged. None is the design's own run on its own plant, which stays unseen."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fxhekm.core.host_build import Core
from fxhekm.core.nonlinearity import ONE
from fxhekm.core.numbers import CoreData
from fxhekm.dsp.channels import columns
from fxhekm.dsp.filters import rms, spikes
from fxhekm.dsp.metrics import reduction_db
from fxhekm.dsp.spectra import noise_band
from fxhekm.plant.air import warmed
from fxhekm.plant.scenario import Noise, Scenario, Stage
from fxhekm.setups.effort import ROOM_C, WARM_C
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats

MAX_SAMPLES = 320_000  # of one run
MIN_SAMPLES = 60_000  # of one ordeal: shorter runs are repeated with other noise
MAX_REPEATS = 8
KNOCK_RATE, KNOCK_SIZE = 1e-3, 30.0  # of the samples; times the noise's rms
# How the wrong secondary path differs: in gain, in phase at the top of the noise's band, by echoes of itself that
# ripple its response, and by a scatter of each tap, which is worst where the path is weakest.
PATH_GAIN, PATH_PHASE_DEG, PATH_RIPPLE, PATH_SCATTER = 1.15, 20.0, 0.1, 0.005
RIPPLE_TAPS = 16
STEP_MARGIN = 1.5  # a step that is this near to instability will meet noise that tips it over
TRIP_DB = 3.0  # the price of tripping the supervisor
DEEPEST_DB = 80.0
SAFE_DB = 15.0  # some ordeals are about safety, so beyond this reduction they count for less
FAILURE_DB = 3.0  # the further price of tripping, or of being louder, on a plant that the controller must survive


@dataclass(frozen=True, eq=False)
class Outcome:
    residual_db: float  # of what can be cancelled, with a price added for each run that trips; lower is better
    reduction_db: float  # of all that the error microphones hear, knocks aside
    failed: bool  # it tripped, or was louder
    weights: Floats  # at the end


@dataclass(frozen=True, eq=False)
class Ordeal:
    name: str
    weight: float
    scenario: Scenario
    noises: tuple[Noise, ...]
    overdrive: float = 1.0  # multiplies the step
    scored: float = 0.5  # the part of the run that counts, at its end
    plenty_db: float = DEEPEST_DB
    vital: bool = False
    knocks: tuple[Floats, ...] = ()  # to add to each noise

    def cost(self, outcome: Outcome) -> float:
        residual = outcome.residual_db + 0.75 * max(-self.plenty_db - outcome.residual_db, 0)
        return self.weight * residual + FAILURE_DB * (self.vital and outcome.failed)

    def run(self, core_data: CoreData) -> Outcome:
        log_step = core_data.params["log_step"] + round(math.log2(self.overdrive) * ONE)
        core_data = replace(core_data, params={**core_data.params, "log_step": log_step})
        residuals, reductions, failed = [], [], False
        for noise, knocks in zip(self.noises, self.knocks or (np.zeros(1),) * len(self.noises), strict=True):
            core = Core(core_data)
            e = core.run(self.scenario, replace(noise, d=noise.d + knocks)).e - knocks
            end = slice(-max(round(2 * self.scored * len(e)), 2), None)  # its second half is what counts
            with np.errstate(all="ignore"):
                reduction = reduction_db((noise.d - noise.v)[end], (e - noise.v)[end])
                reductions.append(reduction_db(noise.d[end], e[end]))
            reduction = min(reduction, DEEPEST_DB) if reduction > -DEEPEST_DB else -DEEPEST_DB
            residuals.append(TRIP_DB * bool(core.counters["trips"]) - reduction)
            failed |= bool(core.counters["trips"]) or reduction < 0
        return Outcome(float(np.mean(residuals)), float(np.mean(reductions)), failed, core.weights)


def ordeals_for(bench: Workbench) -> tuple[Ordeal, ...]:
    """Other noise; knocks; a larger step on a wrong secondary path, with a noise that changes; and every variant.

    A feedback loop meets a stronger, a weaker and a warmer path in place of the wrong one.
    """
    given, rng = bench.scenario, np.random.default_rng(bench.scenario.seed)
    stage, samples = given.stages[0], min(given.samples, MAX_SAMPLES)
    steady = replace(given, samples=samples, stages=(stage,), events=())
    if isinstance(given.reference, np.ndarray) and given.error is None:
        # At the level of the whole run, which `peak` would lose if it rescaled an excerpt.
        steady = replace(steady, reference=bench.sound.source, reference_peak=None)
    repeats = min(math.ceil(MIN_SAMPLES / samples), MAX_REPEATS)

    def noises(scenario: Scenario, which: int) -> tuple[Noise, ...]:
        trials = (scenario.trial(1 + which + 3 * k) for k in range(repeats))
        return tuple(map(_despiked, trials) if given.error is not None else trials)

    def on(name: str, weight: float, other: Stage, plenty_db: float) -> Ordeal:
        scenario = steady.steady(other)
        return Ordeal(
            name,
            weight,
            scenario,
            noises(scenario, 2),
            STEP_MARGIN if bench.estimate_gain else 1.0,
            0.5,
            plenty_db,
            True,
        )

    if bench.estimate_gain:
        paths = {"a path 3 dB stronger": 2**0.5 * stage.secondary, "a path 3 dB weaker": stage.secondary / 2**0.5}
        paths["air 15 K warmer"] = warmed(stage.secondary, ROOM_C, WARM_C)
        wrong = [on(name, 0.2 / 3, replace(stage, secondary=path), SAFE_DB / 3) for name, path in paths.items()]
    else:
        changing = replace(steady, stages=_wrong_and_changing(stage, bench.excerpt.noise, samples, rng))
        wrong = [Ordeal("wrong and changing paths", 0.2, changing, noises(changing, 2), STEP_MARGIN, 0.3, SAFE_DB)]
    knocked = noises(steady, 1)
    return (
        Ordeal("other noise", 0.45, steady, noises(steady, 0)),
        Ordeal("knocks", 0.35, steady, knocked, knocks=tuple(_knocks(noise, rng) for noise in knocked)),
        *wrong,
        *(on(f"the variant {name}", 0.45, variant, DEEPEST_DB) for name, variant in given.variants.items()),
    )


def _wrong_and_changing(stage: Stage, noise: Floats, samples: int, rng: np.random.Generator) -> tuple[Stage, Stage]:
    wrong = replace(stage, secondary=wrong_path(stage.secondary, noise, rng))
    # Too small a change for the supervisor to notice, so that the final step alone has to follow it.
    primary = 0.75 * _delayed(stage.primary, _wrong_delay(noise)) if len(stage.primary) else stage.primary
    return replace(wrong, primary=primary, error_gain=0.75), replace(wrong, start=samples // 2)


def wrong_path(path: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
    """`path` as it might be on another day."""
    if path.ndim > 1:
        each = [wrong_path(one, noise, rng) for one in path.reshape(len(path), -1).T]
        return np.column_stack(each).reshape(-1, *path.shape[1:])
    echoes = rng.standard_normal(RIPPLE_TAPS)
    rippled = np.convolve(path, np.r_[1, PATH_RIPPLE * echoes / np.linalg.norm(echoes)])
    return PATH_GAIN * _delayed(rippled * rng.normal(1, PATH_SCATTER, len(rippled)), _wrong_delay(noise))


def _wrong_delay(noise: Floats) -> float:
    """In samples: the delay that turns the top of the noise's band by `PATH_PHASE_DEG`, and at most two."""
    return min(PATH_PHASE_DEG / 360 / float(noise_band(columns(noise)[:, 0], 1.0)[0][-1]), 2.0)


def _delayed(path: Floats, samples: float) -> Floats:
    size = 2 * len(path) + 32
    turned = np.fft.rfft(path.T, size) * np.exp(-2j * np.pi * np.fft.rfftfreq(size) * samples)
    return np.fft.irfft(turned, size).T[: len(path) + math.ceil(samples)]


def _despiked(noise: Noise) -> Noise:
    """A recording's own knocks still reach the controller, but it is not judged on them."""
    return replace(noise, v=noise.v + spikes(noise.d - noise.v))


def _knocks(noise: Noise, rng: np.random.Generator) -> Floats:
    size, shape = KNOCK_SIZE * rms(noise.d - noise.v), noise.d.shape
    return rng.normal(0, size, shape) * (rng.random(shape) < KNOCK_RATE)
