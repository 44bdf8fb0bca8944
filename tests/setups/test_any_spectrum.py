"""The defaults, with exact paths, on whatever noise comes. bench/stability.py is the long run of this."""

import numpy as np
import pytest

import fxhekm
from fxhekm.dsp.wiener import whitening_filter
from setups.random_rigs import random_design


@pytest.mark.parametrize("seed", range(36))
def test_it_never_trips_and_is_never_louder(seed):
    result = fxhekm.simulate(random_design(seed, 4))
    assert result.counters["trips"] == 0
    assert result.levels.loudest_db <= 1


@pytest.mark.parametrize("seed", range(100, 110))
def test_a_pure_hum_falls_by_30_db(seed):
    design = random_design(seed, 4, ("tones", "harmonics")[seed % 2]).with_values({"noise.sensor_std": 0})
    assert fxhekm.simulate(design).reduction_db >= 30


def tone_gains(a, taps):
    """x′ᵀ AᵀA x′ / ‖A x′‖² for a complex tone, summed term by term as the core forms it."""
    tones = np.exp(1j * np.outer(np.linspace(0, np.pi, 4001), np.arange(len(a))))
    partial = np.cumsum(a * tones, axis=1)
    return (partial.sum(axis=1) + (taps - len(a)) * partial[:, -1]) / (taps * partial[:, -1])


@pytest.mark.parametrize("taps", [64, 256])
def test_whitening_leaves_every_tones_step_near_the_nominal_one(taps):
    hum = np.sin(0.19 * np.arange(20000)) + 0.5 * np.sin(0.38 * np.arange(20000))
    assert np.abs(tone_gains(whitening_filter(hum, 32, 30, taps), taps) - 1).max() < 0.51
    assert np.abs(tone_gains(whitening_filter(hum, 32, 30, 10**5), taps) - 1).max() > 10  # as if it were unbounded
