"""The plant and the controller that both benchmarks time."""

from typing import Any

import numpy as np

import fxhekm
from fxhekm.support.arrays import Floats

STEP = 0.1  # of the rivals' FxNLMS


def paths(taps: int, secondary_taps: int) -> tuple[Floats, Floats]:
    """A primary path of `taps` and a secondary path. Both ring to their ends, and the best weights are below 1."""
    rng = np.random.default_rng(taps)

    def ringing(length: int) -> Floats:
        tail = rng.choice([-1, 1], length - 1) * np.exp(-2 * np.arange(length - 1) / length)
        return np.r_[0.8, 0.2 * tail / np.linalg.norm(tail)]

    secondary = np.r_[0, 0, ringing(secondary_taps - 2)]
    return np.convolve(secondary, ringing(taps))[:taps], secondary


def crossed(primary: Floats, secondary: Floats) -> dict[str, Any]:
    """Two loudspeakers and two microphones: each hears the other's loudspeaker fainter, and a sample later."""
    far = np.r_[0, secondary[:-1]]
    return {"primary": [[primary], [0.8 * primary]], "secondary": [[secondary, 0.3 * far], [0.2 * far, secondary]]}


def setup(
    taps: int, secondary_taps: int, sample_rate: float, samples: int, channels: int = 1, **controller: Any
) -> fxhekm.Setup:
    """FXHEKM with every default, the supervisor among them, but no whitening or delay compensation unless asked."""
    primary, secondary = paths(taps, secondary_taps)
    plain = {"taps": taps, "secondary_taps": secondary_taps, "whitening_taps": 0, "delay_compensation": False}
    plain |= {"block_update": False, "coarse_step": False, "tracking": False}
    values = {
        "sample_rate": sample_rate,
        "plant": {"primary": primary, "secondary": secondary} if channels == 1 else crossed(primary, secondary),
        "noise": {"reference": {"alpha": 2, "scale": 0.07}, "sensor_std": 0.001, "samples": samples},
        "controller": plain | {"supervisor": True} | controller,
    }
    return fxhekm.prepare(fxhekm.Design.from_values(values))


def reduction_db(d: Floats, e: Floats) -> float:
    """Over the last quarter."""
    last = slice(3 * len(d) // 4, None)
    return float(10 * np.log10(np.sum(d[last] ** 2) / np.sum(e[last] ** 2)))
