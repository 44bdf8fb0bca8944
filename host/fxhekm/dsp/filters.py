"""The filtering that everything else builds on."""

import math

import numpy as np
from scipy import ndimage, signal

from fxhekm.dsp.channels import columns, plain, summed
from fxhekm.support.arrays import Floats

DIRECT_TAPS = 48  # above this the FFT is quicker
SPIKE_MEDIANS = 6  # four standard deviations of Gaussian noise


def fir(taps: Floats, samples: Floats) -> Floats:
    """`samples` through a filter or a matrix of them, from rest, at the same length. One filter serves each channel."""
    if taps.ndim > 1:
        outputs = np.zeros((len(samples), taps.shape[1]))
        for output, row in zip(outputs.T, taps.transpose(1, 2, 0), strict=True):
            for path, source in zip(row, columns(samples).T, strict=True):
                output += fir(path, source)
        return plain(outputs)
    if samples.ndim > 1:
        return np.apply_along_axis(lambda channel: fir(taps, channel), 0, samples)
    convolve = np.convolve if min(len(taps), len(samples)) <= DIRECT_TAPS else signal.oaconvolve
    return np.asarray(convolve(samples, taps)[: len(samples)])


def correlate(later: Floats, earlier: Floats, lags: int) -> Floats:
    """Σ later[n + k] earlier[n], for k from 0 to `lags` - 1."""
    size = 1 << (len(later) + lags).bit_length()
    spectrum = np.fft.rfft(later, size) * np.fft.rfft(earlier, size).conj()
    return np.fft.irfft(spectrum, size)[:lags]


def peak(samples: Floats) -> float:
    """The largest absolute value."""
    return float(max(samples.max(initial=0.0), -samples.min(initial=0.0)))


def rms(samples: Floats) -> float:
    """The root of the mean square."""
    return math.sqrt(float(np.mean(np.square(samples))))


def energy_length(taps: Floats, fraction: float) -> int:
    """How many leading taps hold `fraction` of the energy."""
    energy = np.cumsum(summed(np.square(taps)))
    return min(int(np.searchsorted(energy, fraction * energy[-1])) + 1, len(taps))


def each_through(filters: Floats, samples: Floats) -> Floats:
    """Each channel through its own filter, which is a column of `filters`."""
    return plain(np.column_stack([*map(fir, columns(filters).T, columns(samples).T)]))


def equivalent_path(paths: Floats) -> Floats:
    """One path that passes as much power at each frequency as all of a matrix together."""
    if paths.ndim == 1:
        return paths
    size = 2 * len(paths)
    return np.roll(np.fft.irfft(np.sqrt(summed(np.abs(np.fft.rfft(paths, size, axis=0)) ** 2)), size), len(paths))


def spikes(samples: Floats) -> Floats:
    """The part of a signal that is knocks of a sample or two, far above its usual size. It is zero elsewhere."""
    jumps = samples - ndimage.median_filter(samples, 5, mode="mirror", axes=0)
    usual = np.median(np.abs(samples), axis=0)
    return np.asarray(jumps * ((np.abs(jumps) > SPIKE_MEDIANS * usual) & (usual > 0)))
