"""Working designs of a given shape."""

import numpy as np

import fxhekm


def setup_of(
    arithmetic,
    sample_rate,
    taps,
    secondary,
    primary,
    feedback=0,
    whitening=0,
    compensation=False,
    samples=3000,
    blocks=False,
    **tables,
):
    """A `primary` of 0 turns the supervisor off. `blocks` goes for the coarse step too."""
    rng = np.random.default_rng(taps)

    def path(count, first, rest):
        return np.r_[first, rest * rng.choice([-1, 1], count - 1) / np.sqrt(count)]

    plant = {"primary": path(primary or 8, 0.4, 0.3), "secondary": path(secondary, 1, 0.2), "converters": {}}
    if feedback:
        plant["feedback"] = np.r_[0, path(feedback, 0.02, 0.02)]
    controller = {
        "arithmetic": arithmetic,
        "taps": taps,
        "secondary_taps": secondary,
        "supervisor": bool(primary),
        "whitening_taps": whitening,
        "delay_compensation": compensation,
        "block_update": blocks,
        "coarse_step": blocks,
        "effort_db": -200,
        "limiter": "clip",
        "dc_block_hz": sample_rate / 200,  # so that it settles at once
    }
    noise = {"reference": {"alpha": 2, "scale": 0.05}, "samples": samples}
    values = {"sample_rate": sample_rate, "plant": plant, "noise": noise, "controller": controller, **tables}
    return fxhekm.prepare(fxhekm.Design.from_values(values))
