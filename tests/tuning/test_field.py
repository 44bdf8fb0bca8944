"""Measured paths and recorded noise."""

import pytest

import fxhekm


@pytest.fixture
def rig(field_data):
    return fxhekm.Design.from_values(
        {
            "sample_rate": 16000,
            "plant": {"primary": "paths/rig_P1.mat", "secondary": "paths/rig_S11.mat"},
            "noise": {"reference": "noise/helicopter_cabin.ogg", "peak": 0.9, "seconds": 10},
            "controller": {"taps": 256},
        },
        field_data,
    )


def test_the_defaults_come_close_to_the_best_fixed_filter(rig):
    assert fxhekm.assess(rig).wiener_db == pytest.approx(15.4, abs=0.3)
    assert fxhekm.simulate(rig).reduction_db > 14


def test_the_arithmetics_agree_with_the_papers_values(rig):
    # With these values the gate is shut for 94 % of the samples, and one run is chaotic: noise at -105 dB moves its
    # result by 3 dB in any arithmetic. So float32 is held to float64 sample by sample, and fixed point to its mean.
    paper = rig.with_values({"controller.preset": "paper"})
    short = fxhekm.prepare(paper.with_values({"noise.seconds": 1}))
    specified, single = (fxhekm.simulate(short, arithmetic=a).signals.e for a in ("float64", "float32"))
    assert (single - specified).std() < 1e-4 * specified.std()
    setup = fxhekm.prepare(paper)
    floating, fixed = (fxhekm.simulate(setup, arithmetic=a, trials=40) for a in ("float32", "fixed"))
    assert fixed.reduction_db == pytest.approx(floating.reduction_db, abs=0.5)
    assert fixed.final_anr_db == pytest.approx(floating.final_anr_db, abs=0.5)
