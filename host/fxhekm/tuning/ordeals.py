"""The runs on which a candidate is judged. None is the design's own run on its own plant, which stays unseen."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fxhekm.core.host_build import Core
from fxhekm.core.nonlinearity import ONE
from fxhekm.core.numbers import CoreData
from fxhekm.dsp.filters import fir
from fxhekm.dsp.metrics import reduction_db
from fxhekm.dsp.spectra import noise_band
from fxhekm.plant.scenario import Noise, Scenario, Stage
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
SAFE_DB = 15.0  # the last ordeal is about safety, so beyond this reduction it counts for less


@dataclass(frozen=True, eq=False)
class Ordeal:
    name: str
    weight: float
    scenario: Scenario
    noises: tuple[Noise, ...]
    overdrive: float = 1.0  # multiplies the step
    scored: float = 0.5  # the part of the run that counts, at its end
    plenty_db: float = DEEPEST_DB

    def cost(self, residual_db: float) -> float:
        return self.weight * (residual_db + 0.75 * max(-self.plenty_db - residual_db, 0))

    def residual_db(self, core_data: CoreData) -> float:
        """The noise left, with a price added for each run that trips. Lower is better."""
        log_step = core_data.params["log_step"] + round(math.log2(self.overdrive) * ONE)
        core_data, total = replace(core_data, params={**core_data.params, "log_step": log_step}), 0.0
        for noise in self.noises:
            core = Core(core_data)
            e = core.run(self.scenario, noise).e
            end = slice(-max(round(2 * self.scored * len(e)), 2), None)  # its second half is what counts
            with np.errstate(all="ignore"):
                reduction = reduction_db((noise.d - noise.v)[end], (e - noise.v)[end])
            total += TRIP_DB * bool(core.counters["trips"])
            total -= min(reduction, DEEPEST_DB) if reduction > -DEEPEST_DB else -DEEPEST_DB
        return total / len(self.noises)


def ordeals_for(bench: Workbench) -> tuple[Ordeal, ...]:
    """Other noise; knocks; and a larger step on a wrong secondary path, with a primary path that changes."""
    given, rng = bench.scenario, np.random.default_rng(bench.scenario.seed)
    stage, samples = given.stages[0], min(given.samples, MAX_SAMPLES)
    plain = replace(given, samples=samples, stages=(stage,))
    if isinstance(given.reference, np.ndarray):
        # At the level of the whole run, which `peak` would lose if it rescaled an excerpt.
        plain = replace(plain, reference=bench.excerpt.x, reference_peak=None)
    wrong = replace(stage, secondary=wrong_path(stage.secondary, bench.excerpt.noise, rng))
    # Too small a change for the supervisor to notice, so that the final step alone has to follow it.
    before = replace(wrong, primary=0.75 * _delayed(stage.primary, _wrong_delay(bench.excerpt.noise)))
    changing = replace(plain, stages=(before, replace(wrong, start=samples // 2)))
    repeats = min(math.ceil(MIN_SAMPLES / samples), MAX_REPEATS)

    def noises(scenario: Scenario, which: int) -> tuple[Noise, ...]:
        return tuple(scenario.trial(1 + which + 3 * k) for k in range(repeats))

    return (
        Ordeal("other noise", 0.45, plain, noises(plain, 0)),
        Ordeal("knocks", 0.35, plain, tuple(_knocked(noise, stage, rng) for noise in noises(plain, 1))),
        Ordeal("wrong and changing paths", 0.2, changing, noises(changing, 2), STEP_MARGIN, 0.3, SAFE_DB),
    )


def wrong_path(path: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
    """`path` as it might be on another day."""
    echoes = rng.standard_normal(RIPPLE_TAPS)
    rippled = np.convolve(path, np.r_[1, PATH_RIPPLE * echoes / np.linalg.norm(echoes)])
    return PATH_GAIN * _delayed(rippled * rng.normal(1, PATH_SCATTER, len(rippled)), _wrong_delay(noise))


def _wrong_delay(noise: Floats) -> float:
    """In samples: the delay that turns the top of the noise's band by `PATH_PHASE_DEG`, and at most two."""
    return min(PATH_PHASE_DEG / 360 / float(noise_band(noise, 1.0)[0][-1]), 2.0)


def _delayed(path: Floats, samples: float) -> Floats:
    size = 2 * len(path) + 32
    turned = np.fft.rfft(path, size) * np.exp(-2j * np.pi * np.fft.rfftfreq(size) * samples)
    return np.fft.irfft(turned, size)[: len(path) + math.ceil(samples)]


def _knocked(noise: Noise, stage: Stage, rng: np.random.Generator) -> Noise:
    count = len(noise.x)
    knocks = rng.normal(0, KNOCK_SIZE * fir(stage.primary, noise.x).std(), count) * (rng.random(count) < KNOCK_RATE)
    return Noise(noise.x, noise.d + knocks, noise.v + knocks)
