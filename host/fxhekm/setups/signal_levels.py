"""How large each signal inside the controller gets on a design's noise. Scales and defaults follow from these."""

from dataclasses import dataclass

import numpy as np

from fxhekm.control.controller import MILD_EFFORT
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.dsp.channels import columns, plain, summed
from fxhekm.dsp.filters import each_through, equivalent_path, fir, peak, rms, spikes
from fxhekm.dsp.wiener import own_past, wiener_controller, wiener_filter
from fxhekm.plant.scenario import Scenario
from fxhekm.support.arrays import Floats

EXCERPT_SAMPLES = 2**20
MIN_SAMPLES = 4096
# Adaptation never reaches the bands that lie this far down, so they should not set any scale. Feedback control is kept
# from more of them by its penalty on effort.
REACHABLE, REACHABLE_IN_FEEDBACK = 1e-5, 1e-3
MODEL_SECONDS = 0.03  # of a primary path that is fitted to recordings
UNEXCITED = 1e-3  # such a fit is held to zero in bands this far below the mean


@dataclass(frozen=True, eq=False)
class Sound:
    """The part of trial 0 that designing looks at, through the plant as it is at the start."""

    source: Floats  # what drives the primary path, if there is one
    references: Floats
    noise: Floats  # at the error microphones, without knocks or whatever else the controller must ignore
    primary: Floats  # from the references to `noise`: the plant's own if it has one, else a fit
    shortfall: float = 1.0  # how many times louder the noise is than what that explains of it


@dataclass(frozen=True, eq=False)
class Excerpt:
    """That sound as a controller meets it."""

    x: Floats  # its inputs
    noise: Floats
    filtered: Floats  # ŝ ∗ x. With several paths, each input's has the power of all its filtered references together.
    estimate: Floats
    reachable: float
    efforts: Floats  # how much of the penalty's noise each input gets


def sound_of(scenario: Scenario, structure: str, least: int) -> Sound:
    """Up to `EXCERPT_SAMPLES` round the loudest moment, and at least twice `least`."""
    first, primary, recorded = scenario.first, scenario.stages[0].primary, scenario.error is not None
    source = first.d - first.v if recorded else first.source
    if structure != "feedforward":  # it cancels whatever it can predict
        source = first.d if recorded else scenario.steady().first.d
    span = EXCERPT_SAMPLES // scenario.microphones
    start = int(np.clip(np.argmax(summed(np.abs(source))) - span // 2, 0, max(len(source) - span, 0)))
    x, source, origin = (signal[start : start + span] for signal in (first.x, source, first.source))
    if not source.any() or (x.size and not x.any()):  # silence says nothing about levels, so assume some white noise
        x, source = (np.random.default_rng(0).normal(0, 0.1, (MIN_SAMPLES, *s.shape[1:])) for s in (x, source))
    least = 2 * max(len(primary), least)
    if len(source) < least or not source[: len(source) - least // 2].any():
        x, source = (np.resize(signal, (len(signal) + least, *signal.shape[1:])) for signal in (x, source))
    if structure != "feedforward":
        return Sound(origin, x, source - spikes(source), np.zeros(0))
    if not recorded:
        return Sound(origin, x, fir(primary, source), primary)
    fit = _fitted(x, source, int(np.clip(MODEL_SECONDS * scenario.sample_rate, 16, max(len(x) // 50, 16))))
    explained = fir(fit, x)
    noise = source - spikes(source - explained)
    return Sound(origin, x, noise, fit, min(rms(noise) / (rms(explained) + 1e-300), 4))


def _fitted(x: Floats, d: Floats, taps: int) -> Floats:
    fits = [wiener_controller(x, heard, np.ones(1), taps, UNEXCITED).reshape(taps, -1) for heard in columns(d).T]
    return plain(np.stack(fits, axis=1))


def as_inputs(sound: Sound, estimate: Floats, estimate_gain: float | None = None) -> Excerpt:
    """`estimate_gain` is given for feedback control, whose inputs include the noise's own past."""
    x, reachable = sound.references, REACHABLE
    efforts = np.ones(columns(x).shape[1])
    if estimate_gain:
        x, reachable = plain(np.column_stack([x, estimate_gain * own_past(sound.noise)])), REACHABLE_IN_FEEDBACK
        efforts = np.r_[MILD_EFFORT * efforts, np.ones(columns(sound.noise).shape[1])]
    return Excerpt(x, sound.noise, fir(equivalent_path(estimate), x), estimate, reachable, efforts)


def excerpt_of(scenario: Scenario, estimate: Floats) -> Excerpt:
    """For feedforward control."""
    return as_inputs(sound_of(scenario, "feedforward", len(estimate)), estimate)


def best_weights(excerpt: Excerpt, taps: int) -> Floats:
    """The Wiener filter that adaptation can reach."""
    if excerpt.x.ndim == excerpt.estimate.ndim == 1:
        return wiener_filter(excerpt.filtered, excerpt.noise, taps, excerpt.reachable)
    return wiener_controller(excerpt.x, excerpt.noise, excerpt.estimate, taps, excerpt.reachable)


def optimum_of(excerpt: Excerpt, taps: int) -> Optimum:
    weights, microphones = best_weights(excerpt, taps), columns(excerpt.noise).shape[1]
    output = fir(weights, excerpt.x)
    return Optimum(
        weights=weights,
        reference_peak=peak(excerpt.x),
        noise_peak=peak(excerpt.noise) or peak(excerpt.filtered),
        noise_rms=np.sqrt(_typical(_windowed(excerpt.noise, taps)) / taps / microphones) or rms(excerpt.filtered),
        filtered_peak=peak(excerpt.filtered),
        output_peak=peak(output),
        output_median=float(np.median(np.abs(output))),
    )


def energies_of(filtered: Floats, taps: int, whitening: Floats) -> Energies:
    whitened = each_through(whitening, filtered) if len(whitening) else filtered
    direction = each_through(whitening[::-1], whitened) if len(whitening) else whitened
    windows = _windowed(whitened, taps)
    # The partial sums at the head of the direction start from whitening[0] times the newest sample.
    head = peak(whitening) * peak(whitened)
    quiet, loud = (float(level) for level in np.quantile(windows, (0.1, 0.999)))
    return Energies(_typical(windows), quiet, loud or float(windows.max()), peak(whitened), max(peak(direction), head))


def _windowed(samples: Floats, length: int) -> Floats:
    squares = np.r_[summed(np.square(samples)), np.zeros(-len(samples) % length)]
    return np.asarray(squares.reshape(-1, length).sum(axis=1))


def _typical(energies: Floats) -> float:
    """The mean, with the loudest 2 % capped so that one outlier of heavy-tailed noise does not set it."""
    return float(np.minimum(energies, np.quantile(energies, 0.98)).mean()) or float(energies.mean())
