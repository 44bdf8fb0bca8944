"""Noise for a run: generated, or played from recordings."""

import math

import numpy as np
from scipy import signal

from fxhekm.designs.values import FanNoise, Generated, Impulses, StableNoise
from fxhekm.dsp.channels import columns, plain
from fxhekm.dsp.filters import rms
from fxhekm.support.arrays import Floats

SPLICE_SECONDS = 0.25

Channel = Floats | Generated
Signal = Channel | tuple[Channel, ...]  # recordings of one length are one array, (samples, channels)


def channels_of(signal: Signal | None) -> tuple[Channel, ...]:
    if isinstance(signal, np.ndarray):
        return tuple(columns(signal).T)
    return () if signal is None else signal if isinstance(signal, tuple) else (signal,)


def width(signal: Signal | None) -> int:
    return len(channels_of(signal))


def draw(signal: Signal | None, seed: list[int], count: int, sample_rate: float, *, rolled: bool) -> Floats:
    """`count` samples. Generated channels are independent; `rolled` recordings of one length start at one place."""

    def one(number: int, channel: Channel) -> Floats:
        if isinstance(channel, np.ndarray):
            start = int(np.random.default_rng(seed).integers(len(channel))) if rolled else 0
            return np.resize(np.roll(channel, -start) if start else channel, count)
        rng = np.random.default_rng([*seed, number] if number else seed)
        if isinstance(channel, StableNoise):
            return stable_noise(rng, count, channel.alpha, channel.beta, channel.scale, channel.location)
        if isinstance(channel, Impulses):
            return rng.normal(0, channel.std, count) * (rng.random(count) < channel.probability)
        return fan_noise(rng, count, channel, sample_rate)

    drawn = [one(*numbered) for numbered in enumerate(channels_of(signal))]
    return drawn[0] if len(drawn) == 1 else np.column_stack([np.zeros((count, 0)), *drawn])


def spliced(recording: Floats, start: int, count: int, sample_rate: float) -> Floats:
    """`count` samples from `start`, with the recording's end fading into its beginning.

    After a plain cut, the error microphone would hold sound that the reference never heard, and no filter could cancel
    it. A very short recording is taken for whole periods, and is repeated as it is.
    """
    if start + count <= len(recording):
        return recording[start : start + count].copy()
    played, overlap = columns(recording), round(SPLICE_SECONDS * sample_rate)
    overlap = min(overlap, len(played) // 4) if len(played) >= 2 * overlap else 0
    period, rising = len(played) - overlap, np.sin(np.linspace(0, np.pi / 2, overlap))[:, None] ** 2
    joined = np.r_[played[:period], played[period:] * (1 - rising) + played[:overlap] * rising]
    places = np.arange(start, start + count)
    return plain(np.asarray(joined[np.where(places < overlap, places, (places - overlap) % period + overlap)]))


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
