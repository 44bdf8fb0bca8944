"""The largest safe step of a filtered-x loop, with the secondary path's delay and ringing taken into account.

Two things break the loop. Each frequency that the weights resolve adapts like an integrator behind the secondary path,
and oscillates once the step uses up that loop's gain margin. And the weights' own jitter returns as error, most of
all in the band where x′ is strongest: that alone runs away at a step of 2 over the spectrum's peak-to-mean ratio.
Both draw on the same margin, so their reciprocals add. docs/reference/paper.md compares the result with simulation.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, signal

from fxhekm.dsp.filters import energy_length, peak
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TAPS

SAFETY = 0.8  # on a pure delay the estimate is exact, and a bound should lie below the edge
MAX_MODES = 128  # only the strongest can be the first to oscillate
AUDIBLE = 1e-4  # a mode this far (40 dB) below the strongest takes too long to run away to set a bound


def step_bound(
    secondary: ArrayLike, taps: int, *, estimate: ArrayLike | None = None, reference: ArrayLike | None = None
) -> float:
    """The largest safe FxNLMS step. It is 0 if `estimate` is so wrong in phase that no step is stable.

    `estimate` defaults to the true path `secondary`. `reference` is a steady stretch of noise, and defaults to white.
    """
    if not (isinstance(taps, int | np.integer) and 1 <= taps <= MAX_TAPS):
        raise InputError(f"taps should be a whole number from 1 to {MAX_TAPS}, but is {taps!r}.")
    path = _vector("secondary", secondary)
    model = path if estimate is None else _vector("estimate", estimate)
    noise = np.ones(1) if reference is None else _vector("reference", reference)

    resolution = max(taps, 2 * energy_length(path, 0.99))

    # `cross` is the mean of x′(n) x(n - k) from k = 1 - resolution on, over the mean of x′².
    reach = resolution + max(len(path), len(model))
    auto = signal.correlate(noise, noise, method="fft")[len(noise) - 1 :][:reach]
    auto = np.pad(auto, (0, reach - len(auto)))
    lagged = signal.convolve(np.r_[auto[:0:-1], auto], model)[reach - resolution :]
    cross = lagged[: len(path) + 2 * resolution - 2] / (model @ lagged[resolution - 1 :][: len(model)])

    jitter = _spectrum(path, cross, resolution).max() / 2
    cross = cross[resolution - taps : len(cross) - resolution + taps]
    gains = _spectrum(path, cross, taps)
    if gains.min() < -AUDIBLE * peak(gains) or not gains.max() > 0:
        return 0.0
    modes = [mode for mode in np.argsort(-gains)[:MAX_MODES] if gains[mode] > AUDIBLE * gains.max()]
    ringing = max(_crossing(_open_loop(path, cross, taps, mode)) for mode in modes)
    return float(SAFETY / (jitter + ringing))


def _vector(name: str, values: ArrayLike) -> Floats:
    try:
        vector = np.squeeze(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.ndim > 1 or not (vector.any() and np.isfinite(vector).all()):
        raise InputError(f"{name} should be one row of finite numbers, not all zero.")
    return np.atleast_1d(vector)


def _window(length: int, mode: int) -> NDArray[np.complex128]:
    """The autocorrelation of `length` samples of a tone. Modes are spread evenly up to half the sample rate."""
    lags = np.arange(1 - length, length)
    return np.asarray((1 - np.abs(lags) / length) * np.exp(1j * np.pi * (mode + 0.5) * lags / length))


def _spectrum(path: Floats, cross: Floats, length: int) -> Floats:
    """The in-phase gain of each of `length` modes. With an exact estimate, it is the spectrum of x′ over its mean."""
    windowed = _window(length, 0) * signal.correlate(cross, path, "valid")
    return np.asarray(fft.ifft(fft.ifftshift(np.r_[0, windowed]), norm="forward")[:length].real)


def _open_loop(path: Floats, cross: Floats, taps: int, mode: int) -> NDArray[np.complex128]:
    """The Nyquist curve of one mode's adaptation at a step of 1."""
    size = fft.next_fast_len(max(32 * len(path), 256))
    offsets = 2 * np.pi * (np.arange(size) + 0.5) / size  # the half misses the integrator's pole
    response = path * signal.convolve(cross, _window(taps, mode)[::-1], "valid") / taps
    return np.asarray(
        fft.fft(response * np.exp(-1j * offsets[0] * np.arange(len(path))), size) / np.expm1(1j * offsets)
    )


def _crossing(loop: NDArray[np.complex128]) -> float:
    """How far out the curve crosses the negative real axis: one over its gain margin."""
    crosses = (loop[:-1].imag > 0) != (loop[1:].imag > 0)
    before, after = loop[:-1][crosses], loop[1:][crosses]
    real = before.real + (after.real - before.real) * before.imag / (before.imag - after.imag)
    return -float(real.min(initial=0.0))
