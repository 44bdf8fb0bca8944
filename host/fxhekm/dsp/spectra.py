"""Where in frequency a signal's power lies."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import get_window, welch

from fxhekm.dsp.channels import columns, summed
from fxhekm.support.arrays import Floats

BAND = (0.02, 0.98)  # the noise's band holds its power between these quantiles
CHUNK_SAMPLES = 2**18  # transformed at a time, so that a long run costs no more memory
MIN_FRAMES = 32  # to tell coherence from chance


def noise_band(noise: Floats, sample_rate: float) -> tuple[Floats, Floats]:
    """The frequencies that hold nearly all of the noise's power, and the power at each."""
    hz, power = welch(noise, sample_rate, nperseg=min(len(noise), 2048), nfft=2048, axis=0)
    hz, power = hz[1:], summed(power[1:]) + 1e-300
    low, high = np.searchsorted(np.cumsum(power) / power.sum(), BAND)
    return hz[low : high + 1], power[low : high + 1]


def power_spectrum(signal: Floats, size: int, window: str = "cosine") -> Floats:
    """The mean power in each bin of frames of `size` samples, summed over the channels. Its sum is the signal's power.

    The default window gives every sample the same weight, so that a knock counts wherever it falls.
    """
    power, count = np.zeros(size // 2 + 1), 0
    for spectra in _frames(signal, size, window):
        power += (spectra.real**2 + spectra.imag**2).sum(axis=(0, 1))
        count += len(spectra)
    power[1 : (size + 1) // 2] *= 2
    return power / count


def coherence(x: Floats, d: Floats, sample_rate: float) -> tuple[Floats, Floats, Floats]:
    """Frequencies, the share of the power of `d` at each that all of `x` together explain, and that power.

    What as many unrelated signals would explain by chance is taken out, and so is the delay between the two, which
    would put the same sound into different frames.
    """
    inputs = columns(x).shape[1]
    size = 1 << max(int(min(sample_rate / 2, len(x) / MIN_FRAMES / inputs)).bit_length() - 1, 1)
    both = np.column_stack([x, np.roll(d, -_lag(x, d, size), axis=0)])
    cross, count = np.zeros((size // 2 + 1, both.shape[1], both.shape[1]), complex), 0
    for spectra in _frames(both - both.mean(axis=0), size, "hann"):
        cross += spectra.transpose(2, 1, 0) @ spectra.transpose(2, 0, 1).conj()
        count += len(spectra)
    between = cross[:, :inputs, inputs:]
    fitted = np.linalg.pinv(cross[:, :inputs, :inputs], hermitian=True) @ between
    power = np.einsum("fmm->f", cross[:, inputs:, inputs:]).real + 1e-300
    missed = (1 - np.einsum("fjm,fjm->f", between.conj(), fitted).real / power) * count / max(count - inputs, 1e-9)
    return (
        np.fft.rfftfreq(size, 1 / sample_rate)[1:].astype(float),
        np.clip(1 - missed[1:], 0, 1),
        2 * power[1:] / count,
    )


def flatness(signal: Floats) -> float:
    """The share of the power that the signal's own past cannot predict: 1 for white noise, and near 0 for tones."""
    power = power_spectrum(signal, max(min(len(signal) // MIN_FRAMES, 1024), 2), "hann") + 1e-300
    return float(np.exp(np.log(power).mean()) / power.mean())


def _lag(x: Floats, d: Floats, most: int) -> int:
    """How much later `d` is, by each first channel. The spectrum is half flattened, or tones would mislead."""
    size = 1 << min(len(x), CHUNK_SAMPLES).bit_length()
    early, late = (fft.rfft(columns(signal)[:, 0], size) for signal in (x, d))
    cross = late * early.conj()
    alike = np.roll(fft.irfft(cross / np.sqrt(np.abs(cross) + 1e-300)), most)[: 2 * most]
    return int(np.argmax(np.abs(alike))) - most


def _frames(signal: Floats, size: int, window: str) -> Iterator[NDArray[np.complex128]]:
    """Spectra of frames that overlap by half, some at a time: [frame, channel, bin]."""
    taper = get_window(window, size)
    taper /= np.sqrt(size * np.sum(taper**2))
    frames = sliding_window_view(columns(signal), size, axis=0)[:: max(size // 2, 1)]
    step = max(CHUNK_SAMPLES // frames[0].size, 1)
    for start in range(0, len(frames), step):
        yield fft.rfft(frames[start : start + step] * taper)
