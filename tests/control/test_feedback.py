"""Control with no reference, and with both."""

import numpy as np
import pytest

import fxhekm
from control.rigs import followed_by_the_core, one_microphone
from small_duct import RATE, SECONDARY, small_duct


@pytest.mark.parametrize("structure", ["feedback", "hybrid"])
def test_the_core_follows_the_specification(structure):
    assert followed_by_the_core(one_microphone(structure, 1)).reduction_db > 15


def test_a_hybrid_cancels_what_neither_half_can():
    alone = [one_microphone("hybrid", controller__structure=half) for half in ("feedforward", "feedback")]
    best_half = max(fxhekm.simulate(design).reduction_db for design in alone)
    assert fxhekm.simulate(one_microphone("hybrid")).reduction_db > best_half + 8


def test_a_hybrid_is_about_as_good_as_feedforward_where_the_reference_tells_all():
    hybrid, ahead = (fxhekm.simulate(small_duct(controller__structure=s)) for s in ("hybrid", "feedforward"))
    assert hybrid.reduction_db > ahead.reduction_db - 3


def test_silence_can_be_tuned_and_is_named():
    assert "silent" in fxhekm.tune(one_microphone("feedback", noise__error=np.zeros(50), controller__taps=4)).failure


def test_knocks_do_not_reach_the_loudspeaker():
    knocks = np.zeros(3 * RATE)
    knocks[RATE::500] = 5
    clean, knocked = (fxhekm.simulate(one_microphone("feedback", noise__disturbance=k * knocks)) for k in (0, 1))
    assert np.abs(knocked.signals.y - clean.signals.y)[RATE:].max() < 0.05 * np.abs(clean.signals.y).max()


def test_the_supervisor_ends_a_howl_with_no_reference_to_go_by():
    result = fxhekm.simulate(one_microphone("feedback", plant__changes=[{"at_seconds": 1.0, "secondary_gain": -1.0}]))
    assert result.muted[RATE : RATE + RATE // 5].any()
    assert not result.passed


@pytest.fixture(scope="module")
def tuned():
    design = one_microphone("feedback", 2, controller__secondary_estimate=SECONDARY, require__amplification_db=4.0)
    given = {key: choice.value for key, choice in fxhekm.prepare(design).choices.items() if "effort" not in key}
    return fxhekm.tune(design.with_values({f"controller.{key}": value for key, value in given.items()}))


def test_design_holds_the_amplification_that_is_required(tuned):
    assert tuned.passed
    assert tuned.simulation.reduction_db > 10
    open_loop = np.fft.rfft(np.convolve(SECONDARY, np.r_[0, tuned.simulation.signals.w]), 4096)
    assert 20 * np.log10(np.abs(1 - open_loop).max()) <= 4


@pytest.mark.parametrize("change", [{"secondary_gain": 1.41}, {"secondary_gain": 0.71}, {"temperature_c": 35.0}])
def test_a_tuned_loop_survives_a_path_that_is_somewhat_off(tuned, change):
    changed = tuned.design.with_values({"plant.changes": [{"at_seconds": 0.5, **change}], "controller.tracking": False})
    result = fxhekm.simulate(changed)
    assert result.counters["trips"] == 0
    assert result.reduction_db > 10
