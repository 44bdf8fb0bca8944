"""Generated noise."""

import math

import numpy as np
from scipy import signal

from fxhekm.designs.values import FanNoise
from fxhekm.dsp.filters import rms
from fxhekm.support.arrays import Floats


def stable_noise(
    rng: np.random.Generator, count: int, alpha: float, beta: float = 0.0, scale: float = 1.0, location: float = 0.0
) -> Floats:
    """α-stable samples in the S1 parametrisation (SciPy's default), by the Chambers-Mallows-Stuck method."""
    if alpha == 2:
        return location + scale * math.sqrt(2) * rng.standard_normal(count)
    angle = rng.uniform(-math.pi / 2, math.pi / 2, count)
    wait = rng.standard_exponential(count)
    if alpha == 1:
        tilted = math.pi / 2 + beta * angle
        unit = tilted * np.tan(angle) - beta * np.log(math.pi / 2 * wait * np.cos(angle) / tilted)
        return np.asarray(location + scale * 2 / math.pi * (unit + beta * math.log(scale)))
    skew = beta * math.tan(math.pi * alpha / 2)
    turned = alpha * angle + math.atan(skew)
    unit = np.sin(turned) / np.cos(angle) ** (1 / alpha) * (np.cos(angle - turned) / wait) ** (1 / alpha - 1)
    return np.asarray(location + scale * (1 + skew**2) ** (1 / (2 * alpha)) * unit)


def fan_noise(rng: np.random.Generator, count: int, fan: FanNoise, sample_rate: float) -> Floats:
    """Blade-passing harmonics whose speed wanders by a fraction of a percent, over the roar of turbulence."""
    lead = round(sample_rate)  # lets the filters settle
    wander = signal.sosfilt(signal.butter(2, 1.0, fs=sample_rate, output="sos"), rng.standard_normal(count + lead))
    turns = np.cumsum(1 + 0.003 * wander[lead:] / rms(wander)) * fan.blade_hz / sample_rate
    orders = [k for k in range(1, fan.harmonics + 1) if k * fan.blade_hz < sample_rate / 2]
    tones = np.zeros(count)
    for k in orders:
        tones += np.sin(2 * np.pi * (k * turns + rng.random())) / k
    band = (fan.blade_hz / 2, min((fan.harmonics + 1) * fan.blade_hz, 0.45 * sample_rate))
    shape = signal.butter(3, band, "bandpass", fs=sample_rate, output="sos")
    roar = signal.sosfilt(shape, rng.standard_normal(count + lead))[lead:]
    noise = tones / rms(tones) + 10 ** (fan.broadband_db / 20) * roar / rms(roar)
    return np.asarray(noise * fan.rms / rms(noise))
