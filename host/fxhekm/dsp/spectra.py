"""Where in frequency a signal's power lies."""

import numpy as np
from scipy.signal import welch

from fxhekm.support.arrays import Floats

BAND = (0.02, 0.98)  # the noise's band holds its power between these quantiles


def noise_band(noise: Floats, sample_rate: float) -> tuple[Floats, Floats]:
    """The frequencies that hold nearly all of the noise's power, and the power at each."""
    hz, power = welch(noise, sample_rate, nperseg=min(len(noise), 2048), nfft=2048)
    hz, power = hz[1:], power[1:] + 1e-300
    low, high = np.searchsorted(np.cumsum(power) / power.sum(), BAND)
    return hz[low : high + 1], power[low : high + 1]
