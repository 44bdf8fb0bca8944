"""Two margins of a design: the time that it has in hand, and how wrong its secondary path's phase may be."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from fxhekm.control.controller import Controller
from fxhekm.dsp.channels import columns, matrix, padded
from fxhekm.dsp.filters import energy_length, fir
from fxhekm.dsp.spectra import coherence, noise_band, power_spectrum
from fxhekm.dsp.wiener import wiener_controller
from fxhekm.runs.bounds import Problem, path_seen
from fxhekm.support.arrays import Floats

ONSET_ENERGY = 0.05  # a path's sound has arrived once this much of its energy has
EXCITED = 1e-3  # of the mean power density: the noise shows a path only where it is stronger than this
LEAST_BANDWIDTH_HZ = 200.0  # with less, a delay cannot be told from a whole number of periods
REACH_SECONDS = (0.02, 0.06)  # how long before and after the reference a recorded noise is looked for
LIVE = 1e-6  # a band that adapts this much more slowly than the quickest cannot outrun the leak
STRONG = 1e-3  # of the path's greatest power gain: such a band would adapt quickly, if the noise came there
MIN_BINS = 4096


@dataclass(frozen=True)
class PhaseMargin:
    degrees: float  # 90°, less the worst error in any band that adapts
    worst_hz: float
    in_band_degrees: float  # the same, within the band that holds the noise's power
    delay_ms: float  # the further error in delay that would use it up
    silent_hz: float | None  # where the estimate is over 90° wrong, but there is no noise to show it


def onset(path: Floats) -> float:
    """The sample at which the sound arrives; infinite where there is no path."""
    return energy_length(path, ONSET_ENERGY) - 1 if path.any() else math.inf


def loop_delay(problem: Problem) -> float:
    """In samples: from the controller's output to its nearest loudspeaker's sound, at the microphone served worst."""
    arrivals = [min(map(onset, row)) for row in matrix(problem.secondary).transpose(1, 2, 0)]
    return max(filter(math.isfinite, arrivals), default=0) + filters_delay(problem)


def filters_delay(problem: Problem) -> float:
    """In samples: of both resampling filters at the low frequencies that they pass, and of the sample between them."""
    taps = problem.resampling
    return 2 * float(np.arange(len(taps)) @ taps / taps.sum()) + 1 if problem.decimation > 1 else 0.0


def causality_margin(problem: Problem, primary: Floats, *, from_noise: bool) -> float:
    """In samples, at the microphone that has least. It is NaN with no reference, or if the noise cannot tell.

    A primary path that was fitted `from_noise` is sound only in the bands that the noise excited.
    """
    if not problem.x.any() or ((from_noise or not len(primary)) and not _is_broad(problem)):
        return math.nan
    paths = matrix(problem.secondary).transpose(1, 2, 0)
    if len(primary):
        pairs = zip(matrix(primary).transpose(1, 2, 0), paths, strict=True)
        margins = [min(map(onset, noise)) - min(map(onset, antinoise)) for noise, antinoise in pairs]
    else:
        margins = [_recorded_margin(problem, d, row) for d, row in zip(columns(problem.noise).T, paths, strict=True)]
    return min(filter(math.isfinite, margins), default=math.nan) - filters_delay(problem)


def _is_broad(problem: Problem) -> bool:
    hz, explained, _ = coherence(problem.x, problem.noise, problem.sample_rate)
    power = power_spectrum(problem.x - problem.x.mean(axis=0), 2 * len(hz), "hann")[1:]
    width = np.count_nonzero((explained > 0.5) & (power > EXCITED * power.mean())) * hz[0]
    return bool(width >= min(LEAST_BANDWIDTH_HZ, problem.sample_rate / 8))


def _recorded_margin(problem: Problem, d: Floats, paths: Floats) -> float:
    """Both paths are seen through the noise's own band, which blurs their onsets alike."""
    before, after = (round(seconds * problem.sample_rate) for seconds in REACH_SECONDS)
    x, nearest = problem.x, min(paths, key=onset)

    def arrival(sound: Floats) -> float:
        late = padded(sound, before)[: len(sound)]
        fitted = wiener_controller(x, late, np.ones(1), min(before + after, len(x) // 2), EXCITED)
        envelope = np.abs(signal.hilbert(matrix(fitted)[:, 0], axis=0)).max(axis=1)
        return float(np.argmax(envelope >= envelope.max() / 2)) if envelope.any() else math.nan

    return arrival(d) - arrival(fir(nearest, columns(x)[:, 0]))


def phase_margin(problem: Problem, controller: Controller, secondary: Floats) -> PhaseMargin:
    """Filtered-x diverges in any band where Ŝᴴ S has an eigenvalue beyond ±90°, however weak the noise is there."""
    path, rate = path_seen(secondary, problem.decimation, problem.resampling), controller.sample_rate
    size = MIN_BINS * math.ceil(max(len(path), len(controller.secondary), 2 * controller.taps) / MIN_BINS)
    true, believed = (fft.rfft(matrix(taps), size, axis=0) for taps in (path, controller.secondary))
    gains, hz = believed.conj().transpose(0, 2, 1) @ true, fft.rfftfreq(size, 1 / rate)
    density = _input_density(problem, hz)
    # The weights cannot tell apart what lies within one cell, so a narrow notch does no harm.
    cells = np.arange(0, len(hz), max(size // (2 * controller.taps), 1))

    def modes(weights: Floats) -> tuple[Floats, Floats, Floats]:
        """[cell, mode]: the phase error, how quickly it adapts beside the quickest, and its frequency."""
        values = np.linalg.eigvals(np.add.reduceat(gains * weights[:, None, None], cells))
        strength = np.abs(gains).sum(axis=(1, 2)) * weights + 1e-300
        centres = np.add.reduceat(strength * hz, cells) / np.add.reduceat(strength, cells)
        speeds = np.abs(values) / (np.abs(values).max() + 1e-300)
        return np.abs(np.angle(values, deg=True)), speeds, np.broadcast_to(centres[:, None], values.shape)

    errors, speeds, at = modes(density)
    if not (live := speeds > LIVE).any():
        return PhaseMargin(90.0, math.nan, 90.0, math.nan, None)
    errors, speeds, at = errors[live], speeds[live], at[live]
    # Notches aside: the error that all but a twentieth of the adaptation stays within.
    in_band = float(np.quantile(errors, 0.95, weights=speeds, method="inverted_cdf"))
    top = noise_band(problem.noise, problem.sample_rate)[0][-1]
    spare = (np.maximum(90 - errors, 0) / 360 / np.maximum(at, min(top, hz[1]))).min()
    white, strengths, anywhere = modes(np.ones(len(hz)))
    wrong = np.where(white >= 90, strengths, 0)
    silent = float(anywhere.flat[np.argmax(wrong)]) if wrong.max() > STRONG else None
    worst = np.argmax(np.where(errors >= 90, speeds, 0)) if errors.max() >= 90 else np.argmax(errors)
    return PhaseMargin(90 - float(errors.max()), float(at[worst]), 90 - in_band, float(spare) * 1e3, silent)


def _input_density(problem: Problem, hz: Floats) -> Floats:
    """Of what the controller filters, each input at the same level."""
    inputs = [problem.x] * bool(problem.x.size) + [problem.noise] * (problem.structure != "feedforward")
    size = min(2 * (len(hz) - 1) * problem.decimation, len(problem.noise))
    spectra = [power_spectrum(signal, size, "blackmanharris") for signal in inputs]
    density = np.sum([power / (power.sum() + 1e-300) for power in spectra], axis=0)
    return np.asarray(np.interp(hz, fft.rfftfreq(size, 1 / problem.sample_rate), density))
