"""The loudspeaker and the converters that the models share."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from fxhekm.support.arrays import Floats

LOUDSPEAKER_Q = 0.7
FILTER_CORNER = 0.3  # of the sample rate: the anti-alias and reconstruction filters together, as a fourth order
KEPT_ENERGY = 0.9999  # of a modelled path

Spectrum = NDArray[np.complexfloating]


def cone_velocity(hz: Floats, resonance_hz: float, sample_rate: float) -> Spectrum:
    """Of a loudspeaker in a sealed box, behind the converters. It peaks at 1, at the resonance."""
    s = 1j * hz / resonance_hz
    velocity = s / LOUDSPEAKER_Q / (s**2 + s / LOUDSPEAKER_Q + 1)
    filters = signal.freqs(*signal.butter(4, FILTER_CORNER * sample_rate, analog=True), worN=hz)[1]
    hold = np.sinc(hz / sample_rate) * np.exp(-1j * np.pi * hz / sample_rate)
    return np.asarray(velocity * filters * hold)


def cone_acceleration(hz: Floats, resonance_hz: float, sample_rate: float) -> Spectrum:
    """Of the same. It is flat, at 1, above the resonance."""
    return np.asarray(cone_velocity(hz, resonance_hz, sample_rate) * 1j * hz / resonance_hz * LOUDSPEAKER_Q)
