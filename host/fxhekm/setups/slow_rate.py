"""A scenario as a decimating controller meets it, and the filter that makes it so."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from fxhekm.dsp.channels import padded, summed
from fxhekm.dsp.filters import equivalent_path
from fxhekm.dsp.loudness import a_weighting
from fxhekm.dsp.resampling import decimated, resampling_filter, slow_path
from fxhekm.plant.scenario import Scenario, Stage
from fxhekm.support.arrays import Floats

SLOW_TAPS = (2, 3, 4, 5, 6)
WIDEST_BAND = 0.3  # of the slow rate: the filters leave little to cancel with above this
BINS = 256  # in one slow rate


def slowed(scenario: Scenario, factor: int, resampling: Sequence[float]) -> Scenario:
    """The plant at its start, with the filters inside its paths and its noise as recordings at the slow rate."""
    taps, noise = np.array(resampling), scenario.steady().first

    def seen(stage: Stage) -> Stage:
        echo = slow_path(padded(stage.feedback, 1), taps, factor)[1:] if len(stage.feedback) else stage.feedback
        return Stage(0, np.zeros(0), slow_path(stage.secondary, taps, factor), echo)

    x, d, v = (decimated(sound, taps, factor) for sound in (noise.x, noise.d - noise.v, noise.v))
    return Scenario(
        sample_rate=scenario.sample_rate / factor,
        samples=len(d),
        stages=(seen(scenario.stages[0]),),
        reference=x if x.size else None,
        error=d,
        disturbance=v if v.any() else None,
        seed=scenario.seed,
        converters=scenario.converters and scenario.converters.model_copy(update={"adc_bits": None, "dac_bits": None}),
        loudspeaker_limit=scenario.loudspeaker_limit,
        given={
            key: path if "weights" in key else slow_path(path, taps, factor) for key, path in scenario.given.items()
        },
        referenced=scenario.referenced,
        variants={name: seen(stage) for name, stage in scenario.variants.items()},
    )


def fit_resampling(noise: Floats, secondary: Floats, sample_rate: float, factor: int, images_db: float) -> Floats:
    """The shortest filter with which cancelling `noise` makes images no louder than this beside it, in dB(A)."""
    size = BINS * factor
    power = summed(signal.welch(noise, nperseg=min(size, len(noise)), nfft=size, axis=0)[1])[: BINS // 2] + 1e-300
    top = min(int(np.searchsorted(np.cumsum(power), 0.999 * power.sum())) + 1, round(WIDEST_BAND * BINS))
    path = equivalent_path(secondary)
    stride = math.ceil(len(path) / size)
    gains = np.abs(np.fft.fft(path, stride * size)[::stride]) ** 2
    ear = a_weighting(np.abs(np.fft.fftfreq(size, 1 / sample_rate)))
    for slow_taps in SLOW_TAPS:
        taps = resampling_filter(factor, slow_taps, top / BINS)
        heard = (np.abs(np.fft.fft(taps, size)) ** 2 * gains).reshape(factor, BINS)[:, : top + 1]
        drive = power[: top + 1] / (heard[0] + 1e-3 * heard[0].max())
        images = np.sum(drive * heard[1:] * ear.reshape(factor, BINS)[1:, : top + 1])
        if images < 10 ** (images_db / 10) * power @ ear[: len(power)]:
            break
    return taps
