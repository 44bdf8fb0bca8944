"""Finding the steady tones in a recording, so that a path can be measured beside a hum that cannot be switched off."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.signal import find_peaks

from fxhekm.support import Floats

PROMINENCE = 50  # over the median power of the bins round it, which no random signal reaches
NEIGHBOURS = 128  # bins
MOST_TONES = 24
FAINTEST = 1e-4  # of the recording's power
DEGREE = 8  # of the polynomial that a tone's amplitude and phase follow
SWEEPS = 3  # over the tones, whose shapes are only nearly orthogonal


def steady_tones(signals: Floats) -> Floats:
    """The part of each column that is tones; exactly zero if it has none."""
    count = len(signals)
    tones = np.zeros_like(signals)
    power = np.abs(np.fft.rfft(signals * np.hanning(count)[:, None], axis=0)) ** 2
    if not any(peaks := [_peaks(spectrum) for spectrum in power.T]):
        return tones
    shapes = np.linalg.qr(legvander(np.linspace(-1, 1, count), DEGREE))[0]
    for signal, found, bins in zip(signals.T, tones.T, peaks, strict=True):
        for peak in bins * SWEEPS:
            angle = 2 * np.pi * peak / count * np.arange(count)
            carriers = np.column_stack([np.cos(angle), np.sin(angle)])
            envelopes = shapes @ (shapes.T @ (2 * carriers * (signal - found)[:, None]))
            found += np.sum(envelopes * carriers, axis=1)
    return tones


def _peaks(power: Floats) -> list[int]:
    """The strongest first. A tone of only a few cycles cannot be told from its envelope, and is left."""
    blocks = np.array_split(power, max(len(power) // NEIGHBOURS, 1))
    floor = np.concatenate([np.full(len(block), np.median(block)) for block in blocks])
    peaks = find_peaks(power, height=np.maximum(PROMINENCE * floor, FAINTEST * power.sum()), distance=DEGREE // 2)[0]
    peaks = peaks[(peaks > 2 * DEGREE) & (peaks < len(power) - 2 * DEGREE)]
    return [int(peak) for peak in peaks[np.argsort(-power[peaks])][:MOST_TONES]]
