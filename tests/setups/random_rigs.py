"""Ducts, rates, levels and noises drawn from a seed."""

import numpy as np
from scipy import signal

import fxhekm

KINDS = ("tones", "harmonics", "sweep", "band", "bursts", "impulses")


def _band(rng, count, rate):
    low = np.exp(rng.uniform(np.log(40), np.log(rate / 8)))
    edges = (low, min(low * np.exp(rng.uniform(0.05, 2.5)), 0.3 * rate))
    shape = signal.butter(int(rng.integers(1, 5)), edges, "bandpass", fs=rate, output="sos")
    return signal.sosfilt(shape, rng.normal(size=count))


def noise_of(kind, rng, seconds, rate):
    t = np.arange(round(seconds * rate)) / rate
    top = min(0.25 * rate, 900)

    def pitches(count, highest=top):
        return np.exp(rng.uniform(np.log(45), np.log(highest), count))

    def chord(frequencies, sizes):
        return sum(
            size * np.sin(2 * np.pi * (hz * t + rng.random())) for hz, size in zip(frequencies, sizes, strict=True)
        )

    if kind == "tones":
        count = int(rng.integers(1, 4))
        return chord(pitches(count), 10 ** rng.uniform(-1, 0, count))
    if kind == "harmonics":
        (first,) = pitches(1, top / 2)
        orders = np.arange(1, min(rng.integers(2, 12), top // first) + 1)
        return chord(first * orders, orders ** -rng.uniform(0, 2))
    if kind == "sweep":
        low, high = np.log(pitches(2))
        hz = np.exp(low + (high - low) * np.abs(t / rng.uniform(3, 20) % 2 - 1))
        return np.sin(2 * np.pi * np.cumsum(hz) / rate)
    if kind == "band":
        return _band(rng, len(t), rate)
    if kind == "bursts":
        on = (t * rng.uniform(0.3, 3) % 1 < rng.uniform(0.15, 0.6)).astype(float)
        envelope = signal.lfilter([200 / rate], [1, 200 / rate - 1], on)
        return envelope * noise_of(rng.choice(["tones", "harmonics", "band"]), rng, seconds, rate)
    clicks = rng.normal(size=len(t)) * (rng.random(len(t)) < rng.uniform(2, 40) / rate)
    (ring,) = pitches(1)
    return signal.sosfilt(
        signal.butter(1, (ring, ring * rng.uniform(1.05, 1.8)), "bandpass", fs=rate, output="sos"), clicks
    )


def random_design(seed, seconds, kind=None):
    rng = np.random.default_rng(seed)
    kind, rate, length = kind or KINDS[seed % len(KINDS)], int(rng.choice([2000, 4000, 8000, 16000])), rng.uniform(1, 5)
    places = length * np.array([rng.uniform(0.05, 0.2), rng.uniform(0.55, 0.75), rng.uniform(0.8, 0.92)])
    duct = dict(zip(("reference_m", "loudspeaker_m", "error_m"), places, strict=True))
    duct |= {"length_m": length, "resonance_hz": rng.uniform(60, 250), "feedback": bool(rng.random() < 0.6)}
    level, x = 10 ** rng.uniform(-3, 1), noise_of(kind, rng, seconds, rate)
    x = level * (x / x.std() + rng.choice([0, 1e-3, 3e-3]) * rng.normal(size=len(x)))
    noise = {"reference": x, "sensor_std": level * 10 ** rng.uniform(-4, -2.5)}
    return fxhekm.Design.from_values({"name": kind, "sample_rate": rate, "plant": {"duct": duct}, "noise": noise})
