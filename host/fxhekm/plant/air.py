"""The air's temperature, which sets every delay in an acoustic path."""

import math

import numpy as np
from scipy import fft, signal

from fxhekm.designs.schema import ROOM_CELSIUS
from fxhekm.support.arrays import Floats

SPEED_OF_SOUND = 343.0  # m/s, at ROOM_CELSIUS
ZERO_CELSIUS = 273.15  # K
RINGING_TAPS = 16  # of a tap that has moved by part of a sample


def speed_of_sound(celsius: float) -> float:
    """In m/s."""
    return SPEED_OF_SOUND * math.sqrt((ZERO_CELSIUS + celsius) / (ZERO_CELSIUS + ROOM_CELSIUS))


def warmed(path: Floats, measured_c: float, celsius: float) -> Floats:
    """A measured path at another temperature: every delay shrinks, and every resonance rises, with the speed of sound.

    A measurement cannot tell the air's share of a delay from the loudspeaker's, so this errs towards too much change.
    """
    ratio = speed_of_sound(celsius) / speed_of_sound(measured_c)
    length = math.ceil(len(path) / ratio) + RINGING_TAPS
    size = 2 * fft.next_fast_len(max(2 * length, 512))
    spectrum = signal.czt(path, size // 2 + 1, np.exp(-2j * np.pi / size / ratio), axis=0)
    return np.asarray(fft.irfft(spectrum, size, axis=0)[:length].copy())
