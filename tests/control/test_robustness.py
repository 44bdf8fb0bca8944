"""What real rigs do to a controller, and its answers."""

import numpy as np
import pytest
from scipy.signal import lfilter

import fxhekm
from small_duct import PRIMARY, RATE, level_db, rumble, small_duct

both = pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
FEEDBACK = [0.0] * 9 + [1.0, 2.0, 0.8, -0.4]


def run(arithmetic="fixed", **changes):
    return fxhekm.simulate(small_duct(**changes), arithmetic=arithmetic)


@both
@pytest.mark.parametrize(
    "change", [{"noise_gain": 10.0}, {"noise_gain": 0.1}, {"primary": [0.0] * 3 + [-0.8 * tap for tap in PRIMARY]}]
)
def test_it_recovers_from_a_change(arithmetic, change):
    result = run(arithmetic, noise__seconds=12, plant__changes=[{"at_seconds": 5.0, **change}])
    assert level_db(result.signals, 7, 8) < level_db(result.signals, 11, 12) + 3 < -8


@both
def test_a_flipped_loudspeaker_is_muted_quickly_and_retries_do_not_howl(arithmetic):
    result = run(arithmetic, noise__seconds=30, plant__changes=[{"at_seconds": 4.0, "secondary_gain": -1.0}])
    first_muted = np.flatnonzero(result.muted)[0] / RATE
    assert 4 < first_muted < 4.1
    assert level_db(result.signals, 5, 30) < 1
    assert result.muted[5 * RATE :].mean() > 0.95
    assert 2 <= result.counters["trips"] <= 5
    assert not result.passed


def test_without_the_supervisor_that_flip_howls():
    flip = [{"at_seconds": 4.0, "secondary_gain": -1.0}]
    assert level_db(run(plant__changes=flip, controller__supervisor=False).signals, 5, 6) > 6


def test_an_amplifier_turned_far_up_is_muted_though_the_estimate_cannot_explain_it():
    converters = {"error_range": 0.8, "output_range": 1.0}
    result = run(
        noise__seconds=16, plant__converters=converters, plant__changes=[{"at_seconds": 2.0, "secondary_gain": -8.0}]
    )
    assert np.flatnonzero(result.muted)[0] < 4.5 * RATE


def test_lasting_foreign_noise_costs_one_short_mute():
    result = run(noise__seconds=20, noise__sensor_std=0.8)
    assert result.counters["trips"] == 1
    assert result.noise_reduction_db > 3


def test_the_good_weights_come_back_after_a_passing_fault():
    flips = [{"at_seconds": at, "secondary_gain": -1.0} for at in (4.0, 4.15)]
    result = run(plant__changes=flips)
    back = (np.flatnonzero(result.muted)[-1] + 40) / RATE
    assert result.counters["trips"] == 1
    assert level_db(result.signals, back, back + 0.03) < -12


@both
@pytest.mark.parametrize("kind", ["knocks", "bursts at the error microphone", "bursts of the noise itself"])
def test_knocks_and_bursts_neither_trip_it_nor_spoil_the_weights(arithmetic, kind):
    rng, x, time = np.random.default_rng(3), rumble(8), np.arange(8 * RATE) / RATE
    bursting = (np.abs(time - 2.5) < 0.05) | (np.abs(time - 4.5) < 0.4)
    v = np.zeros(len(x))
    if kind == "knocks":
        v = rng.normal(0, 6, len(x)) * (rng.random(len(x)) < 0.005)
    elif "error" in kind:
        v = rumble(8, seed=9, rms=2.0) * bursting
    else:
        x = x * (1 + 9 * bursting)
    result = run(arithmetic, noise__reference=x, noise__disturbance=v, noise__seconds=8)
    after = slice(5 * RATE, 6 * RATE)
    assert result.counters["trips"] == 0
    assert (result.signals.e - v)[after].std() < 0.1 * lfilter(PRIMARY, 1, x)[after].std()


@both
def test_neutralisation_cures_a_plant_that_howls(arithmetic):
    deaf = {"plant__feedback": FEEDBACK, "controller__feedback_estimate": "none"}
    assert run(arithmetic, **deaf).reduction_db < 3
    warm = deaf | {"controller__initial_weights": "wiener"}
    assert run(arithmetic, **warm, controller__supervisor=False, controller__limiter="clip").reduction_db < -10
    assert run(arithmetic, **warm).reduction_db > -1  # the supervisor ends the howl, but cannot cancel
    assert run(arithmetic, plant__feedback=FEEDBACK).reduction_db > run(arithmetic).reduction_db - 2


@both
@pytest.mark.parametrize(("limiter", "compensation"), [("clip", True), ("power", True), ("power", False)])
def test_the_limiter_holds_the_output_and_does_not_wind_up(arithmetic, limiter, compensation):
    stages = {"controller__limiter": limiter, "controller__delay_compensation": compensation}
    surge = [{"at_seconds": 3.0, "noise_gain": 8.0}, {"at_seconds": 6.0, "noise_gain": 1 / 8}]
    result = run(arithmetic, noise__seconds=7, plant__changes=surge, controller__output_limit=0.5, **stages)
    assert np.abs(result.signals.y).max() <= 0.5
    assert result.counters["limited"] > RATE
    assert np.linalg.norm(result.signals.w) < 1.5 * np.linalg.norm(run().signals.w)
    assert level_db(result.signals, 6.05, 6.3) < -3
    assert level_db(result.signals, 6.7, 7) < -15


@both
def test_dc_blockers_remove_the_converters_offsets(arithmetic):
    converters = {"adc_bits": 12, "dac_bits": 12, "reference_offset": 0.2, "error_offset": -0.1}
    blocked = run(arithmetic, plant__converters=converters)
    assert blocked.reduction_db > run(arithmetic).reduction_db - 1
    assert run(arithmetic, plant__converters=converters, controller__dc_block_hz=0).reduction_db < 10


def test_coarse_converters_set_a_floor():
    assert 5 < run(plant__converters={"adc_bits": 5, "dac_bits": 5}).reduction_db < run().reduction_db - 6
