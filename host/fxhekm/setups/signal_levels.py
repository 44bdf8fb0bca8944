"""How large each signal inside the controller gets on a design's noise. Scales and defaults follow from these."""

from dataclasses import dataclass

import numpy as np

from fxhekm.core.headroom import Energies, Optimum
from fxhekm.dsp.filters import fir, peak, rms
from fxhekm.dsp.wiener import wiener_filter
from fxhekm.plant.scenario import Scenario
from fxhekm.support.arrays import Floats

EXCERPT_SAMPLES = 2**20
MIN_SAMPLES = 4096
# Adaptation never reaches the bands that lie this far (50 dB) down, so they should not set any scale.
REACHABLE = 1e-5


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The part of trial 0 that designing looks at, through the plant as it is at the start."""

    x: Floats
    noise: Floats  # p ∗ x
    filtered: Floats  # ŝ ∗ x


def excerpt_of(scenario: Scenario, estimate: Floats) -> Excerpt:
    """Up to `EXCERPT_SAMPLES` round the loudest moment."""
    x = scenario.first.x
    start = int(np.clip(np.argmax(np.abs(x)) - EXCERPT_SAMPLES // 2, 0, max(len(x) - EXCERPT_SAMPLES, 0)))
    x = x[start : start + EXCERPT_SAMPLES]
    if not x.any():  # silence says nothing about levels, so assume some white noise
        x = np.random.default_rng(0).normal(0, 0.1, MIN_SAMPLES)
    primary = scenario.stages[0].primary
    if len(x) < (least := 2 * max(len(primary), len(estimate))) or not fir(estimate, x).any():
        x = np.resize(x, len(x) + least)
    return Excerpt(x, fir(primary, x), fir(estimate, x))


def optimum_of(excerpt: Excerpt, taps: int) -> Optimum:
    weights = wiener_filter(excerpt.filtered, excerpt.noise, taps, REACHABLE)
    output = fir(weights, excerpt.x)
    return Optimum(
        weights=weights,
        reference_peak=peak(excerpt.x),
        noise_peak=peak(excerpt.noise) or peak(excerpt.filtered),
        noise_rms=np.sqrt(_typical(_windowed(excerpt.noise, taps)) / taps) or rms(excerpt.filtered),
        filtered_peak=peak(excerpt.filtered),
        output_peak=peak(output),
        output_median=float(np.median(np.abs(output))),
    )


def energies_of(excerpt: Excerpt, taps: int, whitening: Floats) -> Energies:
    whitened = fir(whitening, excerpt.filtered) if len(whitening) else excerpt.filtered
    direction = fir(whitening[::-1], whitened) if len(whitening) else whitened
    windows = _windowed(whitened, taps)
    # The partial sums at the head of the direction start from whitening[0] times the newest sample.
    head = peak(whitening) * peak(whitened)
    quiet, loud = (float(level) for level in np.quantile(windows, (0.1, 0.999)))
    return Energies(_typical(windows), quiet, loud or float(windows.max()), peak(whitened), max(peak(direction), head))


def _windowed(samples: Floats, length: int) -> Floats:
    padded = np.r_[samples, np.zeros(-len(samples) % length)]
    return np.asarray(np.square(padded).reshape(-1, length).sum(axis=1))


def _typical(energies: Floats) -> float:
    """The mean, with the loudest 2 % capped so that one outlier of heavy-tailed noise does not set it."""
    return float(np.minimum(energies, np.quantile(energies, 0.98)).mean()) or float(energies.mean())
