"""The paper's plant and noises, as designs."""

import math
from functools import cache
from typing import Any

import numpy as np

from fxhekm.control.rules import RULES
from fxhekm.designs.design import Design
from fxhekm.plant.noises import stable_noise

PRIMARY = np.array([0, 0, 0.25, 0.5, 1, 0.5, 0.25])
SECONDARY = PRIMARY / 2
TAPS = 16
SAMPLES = 5000
SCALE = 0.1  # of the α-stable noise
SENSOR_STD = 0.01
GAUSSIAN, IMPULSIVE = 2.0, 1.5  # α of the two scenarios
NAMES = {name: name.upper() for name in RULES} | {"fxnlms": "FxNLMS"}


def paper_design(algorithm: str, alpha: float, sensor_std: float, /, **controller: Any) -> Design:
    """The published recursion and values, with an exact estimate of the secondary path."""
    return Design.from_values(
        {
            "sample_rate": 16000,  # the paper gives none, and no result depends on it
            "plant": {"primary": PRIMARY, "secondary": SECONDARY},
            "noise": {"reference": {"alpha": alpha, "scale": SCALE}, "sensor_std": sensor_std, "samples": SAMPLES},
            "controller": {"preset": "paper", "algorithm": algorithm, **controller},
        }
    )


def sensor_std_for(snr_db: float, alpha: float) -> float:
    """σ of v at an SNR of var(x) / var(v). Below α = 2, var(x) is the median trial's: the true one is infinite."""
    return math.sqrt(_variance(alpha) / 10 ** (snr_db / 10))


@cache
def _variance(alpha: float) -> float:
    if alpha == GAUSSIAN:
        return 2 * SCALE**2
    rng = np.random.default_rng(0)
    return float(np.median([stable_noise(rng, SAMPLES, alpha, scale=SCALE).var() for _ in range(501)]))


def matched(algorithm: str, sensor_std: float) -> dict[str, Any]:
    """The values with which a rule, normalised, has FXHEKM's gain on errors as small as the sensor noise."""
    rule, model = RULES[algorithm], RULES["fxhekm"]
    wanted = model.step(model.values) * model.slope(sensor_std, model.values)
    step = wanted / (rule.step_factor(rule.values) * rule.slope(sensor_std, rule.values))
    return {"normalise": True, rule.step_key: step}
