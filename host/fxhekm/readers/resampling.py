"""Changing the sample rate: a recording keeps its amplitude, and a response its gain and phase."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

PASSBAND = 0.9  # the share of the lower Nyquist frequency that is kept flat
FITTED_BAND = 0.8  # the share in which a response that starts at once is still matched
RINGING = 96  # samples at the lower rate, on each side, after which the filters have died away
MAX_RATIO = 4096
_FITTED_TAPS = 64
_OUT_OF_BAND_WEIGHT = 3e-3  # less would match the band better, and let the gain above it grow
_MOST_OVERSHOOT = 2.0  # of the gain above the band, over the peak within it
PHASE_BAND = 0.25  # the share in which the phase is held when it cannot be everywhere

_Complexes = NDArray[np.complex128]


def check_ratio(old_rate: float, new_rate: float) -> None:
    """Refuse rates so far apart that one of them must be a mistake."""
    if not 1 / MAX_RATIO <= new_rate / old_rate <= MAX_RATIO:
        raise InputError(
            f"its rate, {old_rate:g} Hz, is too far from the design's {new_rate:g} Hz. "
            "Set `sample_rate` or `time_unit`."
        )


def resample_recording(samples: Floats, old_rate: float, new_rate: float) -> Floats:
    """Polyphase resampling without delay, in time linear in the length."""
    from scipy import signal

    ratio = Fraction(min(old_rate, new_rate) / max(old_rate, new_rate)).limit_denominator(4 * MAX_RATIO)
    up, down = ratio.as_integer_ratio() if new_rate < old_rate else ratio.as_integer_ratio()[::-1]
    if up == down:
        return samples
    longer = max(up, down)
    lowpass = signal.firwin(RINGING * longer + 1, (1 + PASSBAND) / 2 / longer, window=("kaiser", 7.5))
    return np.asarray(signal.resample_poly(samples, up, down, window=lowpass))


def resample_response(samples: Floats, time_zero: float, ratio: float) -> tuple[Floats, float]:
    """The taps from t = 0 at `ratio` times the rate, and the largest error in the band, relative to the peak gain.

    `time_zero` is the stored sample at t = 0, at most a fraction above 0. The spectrum is evaluated at the new rate's
    frequencies, so any ratio and any fractional delay are exact.
    """
    from scipy import fft, signal, special

    band = min(1.0, 1 / ratio) / 2  # the lower Nyquist frequency, in cycles per new sample
    ringing = math.ceil(RINGING / (2 * band))
    length = math.ceil((len(samples) - time_zero) * ratio) + ringing
    size = 2 * fft.next_fast_len((length + ringing) // 2 + 1)
    frequencies = np.arange(int(band * size) + 1) / size
    spectrum = signal.zoom_fft(samples, len(frequencies) / size * ratio, len(frequencies), fs=1)
    spectrum *= np.exp(2j * np.pi * frequencies * ratio * time_zero)
    edge = (frequencies / band - (1 + PASSBAND) / 2) / (1 - PASSBAND)
    taps = fft.irfft(spectrum * special.erfc(5.5 * edge) / 2, size)
    with threadpool_limits(1):  # on matrices this small, threads only wait for each other
        return _made_causal(taps[:length], taps[-ringing:], band)


def _made_causal(taps: Floats, early: Floats, band: float) -> tuple[Floats, float]:
    """Change the first `taps` so that they act, within the band, as they would with the `early` ones before t = 0.

    The filter rings before a response that starts at once. Dropping that ringing would change the gain at every
    frequency, and delaying the response would change the phase.
    """
    if np.max(np.abs(early)) <= 1e-7 * np.max(np.abs(taps)):
        return taps, 0.0
    count = min(math.ceil(_FITTED_TAPS / (2 * band)), 512, len(taps))
    frequencies = np.append(np.linspace(0, band, 8 * _FITTED_TAPS), np.linspace(band, 0.5, 2 * count * (band < 0.5)))
    delay = np.exp(-2j * np.pi * frequencies)
    present = np.polyval(taps[::-1], delay)
    ideal = present + np.polyval(np.append(early, 0), 1 / delay)
    basis = delay[:, None] ** np.arange(count)
    inside, peak = frequencies <= FITTED_BAND * band, np.max(np.abs(ideal))

    def fitter(weights: Floats) -> _Complexes:
        weighted = basis.conj().T * weights**2
        return np.asarray(np.linalg.solve((weighted @ basis).real, weighted))

    correction = (fitter(np.where(inside, 1, _OUT_OF_BAND_WEIGHT)) @ (ideal - present)).real
    if np.max(np.abs(present + basis @ correction)) > _MOST_OVERSHOOT * peak:
        # A delay of a fraction of a sample is not causal over so wide a band, except at the price of a large gain above
        # it. Keep the gain throughout, as an all-pass filter would, and let the phase go at high frequencies.
        low = frequencies <= PHASE_BAND * band
        fit, wanted = fitter(np.where(low, 1, np.where(inside, 0.5, 0.05))), ideal
        for _ in range(300):
            correction = (fit @ (wanted - present)).real
            wanted = np.where(low, ideal, np.abs(ideal) * np.exp(1j * np.angle(present + basis @ correction)))
    error = np.max(np.abs(present + basis @ correction - ideal)[inside]) / peak
    return taps + np.pad(correction, (0, len(taps) - count)), float(error)
