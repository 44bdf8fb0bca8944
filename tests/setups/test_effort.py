"""No band may run away because the estimate is wrong where the noise is weak."""

import numpy as np
import pytest
from scipy import signal

import fxhekm
from small_duct import RATE, SECONDARY, rumble, small_duct

# The same path below 900 Hz, and inverted above 1,300.
TURNED = np.convolve(SECONDARY, signal.firwin2(15, [0, 900, 1300, RATE / 2], [1, 1, -1, -1], fs=RATE))
ESTIMATE = np.r_[np.zeros(7), SECONDARY]


def whistle_db(**changes):
    low = signal.sosfilt(signal.butter(8, 500, fs=RATE, output="sos"), rumble(10))
    x = low + 0.15 * low.std() * np.random.default_rng(1).normal(size=len(low))
    paths = {"plant__primary": np.r_[np.zeros(20), signal.firwin(21, 600, fs=RATE)], "plant__secondary": TURNED}
    keys = {"controller__secondary_estimate": ESTIMATE, "controller__taps": 64, "controller__supervisor": False}
    design = small_duct(noise__reference=x, noise__seconds=None, noise__sensor_std=0.001, **paths, **keys, **changes)
    got = fxhekm.simulate(design).signals
    high = signal.sosfilt(signal.butter(8, 1200, "high", fs=RATE, output="sos"), got.e)[-RATE:]
    return 20 * np.log10(high.std() / got.d.std())


def test_the_default_penalty_holds_a_band_that_would_whistle():
    assert whistle_db(controller__effort_db=-200) > -15
    assert whistle_db() < -30


def test_it_costs_next_to_nothing_on_the_right_path():
    off, on = (fxhekm.simulate(small_duct(controller__effort_db=level)) for level in (-200, None))
    assert len(on.setup.controller.effort)
    assert on.reduction_db > off.reduction_db - 0.1


def test_it_needs_delay_compensation():
    with pytest.raises(fxhekm.InputError, match="delay_compensation"):
        fxhekm.prepare(small_duct(controller__effort_db=-30, controller__delay_compensation=False))
