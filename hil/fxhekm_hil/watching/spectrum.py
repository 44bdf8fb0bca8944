"""What a glimpse of a running device says about its reduction."""

import math
from dataclasses import dataclass

import numpy as np

from fxhekm.internals import columns, fir
from fxhekm.support import Floats

BANDS = 60
GLIMPSE_SECONDS = 0.1  # which tells apart tones some 20 Hz from each other
LEAST_SAMPLES = 256
QUIETEST = 1e-12  # in power: -120 dB


@dataclass(frozen=True)
class Spectrum:
    """The error microphones' mean level in each band, in dB of full scale. Bands widen with their frequency."""

    hz: tuple[float, ...]
    with_db: tuple[float, ...]
    without_db: tuple[float, ...]  # estimated: the error, and the output through the secondary path
    reduction_db: float  # of them all


def glimpse_samples(sample_rate: float, taps: int, room: int) -> int:
    """A power of two, after `taps` samples in which the secondary path fills. It is shorter if `room` is."""
    wanted = 2 ** math.ceil(math.log2(GLIMPSE_SECONDS * sample_rate))
    return taps + max(min(wanted, 2 ** int(math.log2(max(room - taps, 1)))), LEAST_SAMPLES)


def spectrum_of(y: Floats, e: Floats, secondary: Floats, sample_rate: float) -> Spectrum:
    """From an unbroken run of `glimpse_samples`."""
    size = len(e) - len(secondary)
    edges = np.unique(np.round(np.geomspace(2, size // 2 + 1, BANDS + 1)).astype(int))
    window = np.hanning(size)[:, None]

    def bands(signal: Floats) -> Floats:
        part = columns(signal)[-size:]
        power = np.mean(np.abs(np.fft.rfft((part - part.mean(axis=0)) * window, axis=0)) ** 2, axis=1)
        return np.asarray(np.add.reduceat(power, edges[:-1]) * 2 / size / np.square(window).sum() + QUIETEST)

    controlled, alone = bands(e), bands(e + fir(secondary, y))
    hz = np.sqrt(edges[:-1] * (edges[1:] - 1)) * sample_rate / size
    curves = [tuple(curve.tolist()) for curve in (hz, 10 * np.log10(controlled), 10 * np.log10(alone))]
    return Spectrum(curves[0], curves[1], curves[2], 10 * math.log10(alone.sum() / controlled.sum()))
