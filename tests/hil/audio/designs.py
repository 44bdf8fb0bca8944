"""Designs for the rig of jack_rig.py."""

from functools import cache

import numpy as np

import fxhekm
from hil.audio.jack_rig import HISS, loudspeaker

RANGES = {"reference_range": 1.0, "error_range": 1.0, "output_range": 1.0}
LIMIT = 0.25


def unmeasured(rate, **changes):
    """It knows nothing of the rig. `changes` are keys with __ for the dot."""
    values = {
        "sample_rate": rate,
        "plant": {"primary": [0, 0, 1], "secondary": [0, 1], "converters": RANGES},
        "noise": {"reference": {"alpha": 2, "scale": 0.05}, "seconds": 4},
        "controller": {"output_limit": LIMIT},
    }
    return fxhekm.Design.from_values(values).with_values({k.replace("__", "."): v for k, v in changes.items()})


@cache
def known(delay_ms=15, rate=8000):
    """As if the fan's rig had been measured with this round trip."""
    secondary = np.r_[np.zeros(round(delay_ms * rate / 1000)), -loudspeaker(rate)]
    return fxhekm.prepare(
        unmeasured(
            rate,
            plant__primary=[*[0] * round(0.003 * rate), 0.8],
            plant__secondary=secondary.tolist(),
            noise__reference={"blade_hz": 110, "harmonics": 3, "broadband_db": -60, "rms": 0.05},
            noise__sensor_std=HISS,
            controller__taps=64,
            controller__dc_block_hz=20,
            target__board="audio",
        )
    )
