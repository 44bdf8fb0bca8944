"""The impulse response that has a measured frequency response, which may cover only a band, at any spacing."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fxhekm.readers.envelope import percent, share
from fxhekm.readers.measurement import Measurement, spectrum_error
from fxhekm.readers.tables.time_axis import AUDIO_RATES, even_rate
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_MAGNITUDE, MAX_SAMPLE_RATE

Complexes = NDArray[np.complex128]

_FEWEST_POINTS = 4
_LONGEST_GRID = 2**18  # samples: 5 s at 48 kHz, far beyond the longest path
_OUTSIDE_WEIGHT = 1e-3  # of a squared error outside the band: less would fit better, and let the gain there grow
_GOOD_FIT = 0.03  # the error's rms over the response's: -30 dB
_MOST_TURNS = 0.4  # of the phase between two points; at 0.5 a delay cannot be told from an advance
_WIDEST_STEP_HZ = 35.0  # even steps cannot tell a delay from one that is 1 / step longer: here 29 ms, or 10 m of air
_NEGLIGIBLE_TAIL = 1e-9  # of the energy


def from_complex(frequencies: Floats, values: Complexes, rate: float | None) -> Measurement:
    """As `from_spectrum`, from real and imaginary parts."""
    return from_spectrum(frequencies, np.abs(values), np.angle(values), rate)


def from_spectrum(frequencies: Floats, gains: Floats, phases: Floats, rate: float | None) -> Measurement:
    """The response, from Hz, linear gains and radians. The phase may be wrapped. `rate` is None if none is stated."""
    frequencies, gains, phases = _usable(frequencies, gains, phases)
    rate = rate or _likely_rate(frequencies, gains, phases)
    kept = frequencies <= rate / 2 * (1 + 1e-6)
    if np.count_nonzero(kept) < _FEWEST_POINTS or not np.any(gains[kept]) or rate > MAX_SAMPLE_RATE:
        raise InputError(f"too little of this spectrum lies below half the rate of {rate:g} Hz. Correct `sample_rate`.")
    peak = float(gains[kept].max())
    frequencies, gains, phases = frequencies[kept], gains[kept] / peak, phases[kept]
    values, delay = gains * np.exp(1j * phases), _delay(frequencies, gains, phases)
    spacing = min(float(np.min(np.diff(frequencies))), 0.5 / max(abs(delay), 1e-30) if _unwrapped(phases) else rate)
    size = int(np.clip(round(rate / spacing), 32, _LONGEST_GRID))
    wanted, inside = _on_grid(frequencies, values, delay, rate, size)

    # The last quarter of the period is where the time before t = 0 wraps round to.
    early, whole = size // 4, np.fft.irfft(wanted, size)
    late = delay * rate > size / 2
    precursor = 0 if late else share(whole[-early:], whole)
    leads = precursor > max(_GOOD_FIT**2, 4 * share(whole[-2 * early : -early], whole))
    samples, lead = _causal(wanted, inside, size, size if late or (inside.all() and not leads) else size - early), 0
    samples = _trimmed(samples, _error(samples, lead, frequencies, values, rate))
    error, doubts = _error(samples, lead, frequencies, values, rate), []
    if leads and error > _GOOD_FIT:
        samples, lead = np.roll(whole, early), early
        error = _error(samples, lead, frequencies, values, rate)
        doubts.append(
            f"{percent(precursor)} of its energy comes before t = 0, which no path does: its delay was taken off, or "
            "its points are too far apart. Export it with its delay and more points, or export the impulse response."
        )
    elif precursor > _GOOD_FIT**2 and len(samples) > size - early:
        doubts.append(
            f"its points are too far apart for how long it rings: it has not died away in {1000 * size / rate:.3g} ms, "
            "and wraps round. Export more points, or the impulse response."
        )
    stored = Measurement(samples * peak, "frequency response", rate, float(lead), from_spectrum=True)
    fit = f"It fits the {len(values):,} points to {percent(error)} (the rms error over the rms gain)."
    stored = stored.with_notes("This is the impulse response that has the file's magnitude and phase.", fit)
    sparse = _sparse_warning(frequencies, gains, delay, _unwrapped(phases))
    return stored.with_warnings(*_doubts(frequencies, rate, error), *([sparse] if sparse else doubts))


def _usable(frequencies: Floats, gains: Floats, phases: Floats) -> tuple[Floats, Floats, Floats]:
    """Rising frequencies from 0 up, each once, without the mirror image that a whole FFT has."""
    if not np.all(np.abs([frequencies, gains, phases]) < MAX_MAGNITUDE):
        raise InputError("this spectrum holds NaN, infinity or an absurd value. Export it again.")
    frequencies, index = np.unique(frequencies, return_index=True)
    index, frequencies = index[frequencies >= 0], frequencies[frequencies >= 0]
    gains, phases = gains[index], phases[index]
    if len(frequencies) < _FEWEST_POINTS or frequencies[-1] < 1e-9:
        raise spectrum_error(f"it has only {len(frequencies)} frequencies")
    if not np.any(np.abs(np.sin(phases[gains > 0])) > 1e-9):
        raise spectrum_error("it has magnitudes, but no phase other than 0")
    if per_hertz := even_rate(frequencies):  # undo the rounding of the print
        first = frequencies[0] * per_hertz
        frequencies = (
            np.arange(len(gains)) + (round(first) if abs(first - round(first)) < 0.01 else first)
        ) / per_hertz
        rest = gains[1:] * np.exp(1j * phases[1:])
        if frequencies[0] == 0 and np.allclose(rest, rest[::-1].conj(), rtol=0, atol=1e-3 * gains.max()):
            half = len(gains) // 2 + 1
            return frequencies[:half], gains[:half], phases[:half]
    return frequencies, gains, phases


def _likely_rate(frequencies: Floats, gains: Floats, phases: Floats) -> float:
    """Twice the last frequency if that is an FFT's last bin, which is real. Otherwise one with room above the band."""
    top, step = float(frequencies[-1]), float(frequencies[-1] - frequencies[-2])
    lowest = max(2.4 * top, min(4 * top, 32000))
    usual = [rate for rate in AUDIO_RATES if rate >= lowest] or [lowest]
    if np.ptp(np.diff(frequencies)) > 1e-6 * step:
        return usual[0]
    next_phase = phases[-1] + np.angle(np.exp(1j * (phases[-1] - phases[-2])))  # many programs leave the last bin out
    for nyquist, phase in ((top, phases[-1]), (top + step, next_phase)):
        imaginary = abs(math.sin(phase)) * gains[-1] / gains.max()
        known = next((rate for rate in AUDIO_RATES if abs(rate / 2 - nyquist) < 0.01 * step), None)
        if imaginary < 2e-3 if known else nyquist == top and frequencies[0] == 0 and abs(math.sin(phase)) < 1e-4:
            return known or float(f"{2 * top:.9g}")
    # With a bin at every point, nothing need be interpolated.
    aligned = (rate for rate in usual[:4] if abs(rate / step - round(rate / step)) < 1e-3)
    return next(aligned, 2 * step * math.ceil(lowest / 2 / step))


def _unwrapped(phases: Floats) -> bool:
    return bool(np.ptp(phases) > 2.1 * np.pi)


def _delay(frequencies: Floats, gains: Floats, phases: Floats) -> float:
    """The delay in seconds that best explains how the phase falls from each point to the next."""
    steps, falls, weights = np.diff(frequencies), -np.diff(phases), gains[1:] * gains[:-1] + 1e-30
    if _unwrapped(phases):
        return float(np.sum(weights * falls / steps) / np.sum(weights) / (2 * np.pi))
    some = slice(None, None, len(steps) // 1000 + 1)
    steps, turned = steps[some], (weights * np.exp(1j * falls))[some]
    # Evenly spaced points repeat every 1 / step. Others tell delays apart, down to a fraction of 1 / the widest step.
    span = 1 / max(float(steps.min()), float(steps.max()) / 250)
    trials = np.linspace(-0.05 * span, 0.95 * span, 2000, endpoint=False)
    return float(trials[np.argmax((np.exp(-2j * np.pi * np.outer(trials, steps)) @ turned).real)])


def _on_grid(
    frequencies: Floats, values: Complexes, delay: float, rate: float, size: int
) -> tuple[Complexes, NDArray[np.bool_]]:
    """The values at an FFT's bins, and which bins were measured. Without its delay a response is smooth."""
    from scipy.interpolate import Akima1DInterpolator

    bins, (low, high) = np.fft.rfftfreq(size, 1 / rate), frequencies[[0, -1]]
    smooth = values * np.exp(2j * np.pi * frequencies * delay)
    parts = Akima1DInterpolator(frequencies, np.column_stack([smooth.real, smooth.imag]))(np.clip(bins, low, high))
    slack = 1e-3 * bins[1]
    inside = (bins > low - slack) & (bins < high + slack)
    beyond = np.where(bins < low, 1 - bins / max(low, slack), (bins - high) / max(min(high, rate / 2 - high), slack))
    fade = np.where(inside, 1, np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2)
    return (parts @ [1, 1j]) * fade * np.exp(-2j * np.pi * bins * delay), inside


def _causal(wanted: Complexes, inside: NDArray[np.bool_], size: int, length: int) -> Floats:
    """The least-squares fit that starts at t = 0. The fade outside the band would ring before it, so it gives way."""
    from scipy.sparse.linalg import LinearOperator, cg

    if inside.all():
        samples: Floats = np.fft.irfft(wanted, size)[:length]
    else:
        weights = np.where(inside, 1, _OUTSIDE_WEIGHT)

        def weighted(spectrum: Complexes) -> Floats:
            return np.fft.irfft(weights * spectrum, size)[:length]

        normal = LinearOperator((length, length), lambda taps: weighted(np.fft.rfft(taps, size)), dtype=float)
        samples, _ = cg(
            normal,
            weighted(wanted),
            np.fft.irfft(wanted, size)[:length],
            rtol=1e-6,
            maxiter=60 if size > 2**14 else 300,
        )
    return samples


def _trimmed(samples: Floats, error: float) -> Floats:
    """Without the tail that is lost in the fit's error. It is mostly the ringing of the band's edges."""
    remaining = np.cumsum(samples[::-1] ** 2)[::-1]
    negligible = max(_NEGLIGIBLE_TAIL, (min(error, _GOOD_FIT) / 2) ** 2)
    return samples[: max(1, np.count_nonzero(remaining > negligible * remaining[0]))]


def _error(samples: Floats, lead: int, frequencies: Floats, values: Complexes, rate: float) -> float:
    """At the file's own frequencies, from a spectrum so fine that a straight line joins its bins."""
    size = 32 * 2 ** math.ceil(math.log2(len(samples) + 1)) if len(samples) < 2**16 else 2**21
    fine = np.fft.rfft(np.roll(np.pad(samples, (0, size - len(samples))), -(peak := int(np.argmax(np.abs(samples))))))
    fitted = np.interp(frequencies, np.fft.rfftfreq(size, 1 / rate), fine)
    fitted *= np.exp(-2j * np.pi * frequencies * (peak - lead) / rate)
    return float(np.linalg.norm(fitted - values) / np.linalg.norm(values))


def _doubts(frequencies: Floats, rate: float, error: float) -> Iterator[str]:
    low, high, steps = frequencies[0], frequencies[-1], np.diff(frequencies)
    fit = f"fits its points to {percent(error)}"
    if low > 1.01 * steps[0] or rate / 2 - high > 1.01 * steps[-1]:
        yield (
            f"it covers {low:.5g} to {high:.5g} Hz, where its impulse response {fit}. Outside that band the gain is "
            "assumed to fade to 0, with the same delay: trust no result there."
        )
    if error > _GOOD_FIT:
        yield (
            f"its impulse response only {fit}: they are noisy, smoothed, or too far apart for how long it rings. "
            "Export more points without smoothing, or the impulse response."
        )


def _sparse_warning(frequencies: Floats, gains: Floats, delay: float, unwrapped: bool) -> str | None:
    steps = np.diff(frequencies)
    sparse = steps * abs(delay) > _MOST_TURNS
    if np.sum(gains[1:][sparse] ** 2) > 0.01 * np.sum(gains**2):
        first = int(np.argmax(sparse))
        return (
            f"from {frequencies[first]:.5g} Hz its points are too far apart ({steps[first]:.3g} Hz) for its delay of "
            f"about {1000 * delay:.3g} ms, so the response may be wrong. Export points at most "
            f"{0.25 / abs(delay):.2g} Hz apart, or the impulse response."
        )
    if steps.min() > _WIDEST_STEP_HZ and not unwrapped:
        return (
            f"its points are too far apart ({steps.min():.3g} Hz) to show a delay of over {1000 / steps.min():.3g} ms. "
            f"If its delay is not about {1000 * delay:.3g} ms, export more points, or the impulse response."
        )
    return None
