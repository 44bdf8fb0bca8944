import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import fxhekm
from fxhekm.designs.schema import Duct
from fxhekm.plant.duct import duct_paths
from small_duct import PRIMARY, RATE, SECONDARY, rumble, small_duct

WHITE = {"alpha": 2, "scale": 0.1}


def delay(samples):
    return [0.0] * samples + [1.0]


def test_the_bound_is_the_least_squares_residual():
    x = rumble(3)
    d, filtered = lfilter(PRIMARY, 1, x), lfilter(SECONDARY, 1, x)
    _, (left,), _, _ = np.linalg.lstsq(toeplitz(filtered, np.zeros(16)), d)
    found = fxhekm.assess(small_duct(noise__reference=x, noise__seconds=None, controller__taps=16))
    assert found.wiener_db == pytest.approx(10 * np.log10(d @ d / left), abs=0.2)
    assert not found.obstacles


def test_the_causality_margin_counts_the_converters_delay():
    design = small_duct(plant__primary=delay(30), plant__secondary=delay(6), plant__converters={"delay_samples": 4})
    found = fxhekm.assess(design)
    assert (found.causality_margin_ms, found.causality_margin_m) == pytest.approx((5.0, 1.715))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant__primary": delay(2), "plant__secondary": delay(12)}, "Move the reference microphone"),
        ({"plant__primary": delay(60), "plant__secondary": delay(2)}, "Raise controller.taps"),
        ({"controller__secondary_estimate": np.negative(SECONDARY)}, "polarity"),
        ({"require__reduction_db": 25, "noise__sensor_std": 0.05}, "does not hear"),
        ({"noise__reference": np.zeros(100)}, "silent"),
    ],
)
def test_a_design_that_cannot_work_says_why(changes, words):
    design = small_duct(**{"noise__reference": WHITE, "noise__seconds": 3, **changes})
    assert words in " ".join(fxhekm.assess(design).obstacles)
    assert fxhekm.simulate(design).reduction_db < changes.get("require__reduction_db", 1)


def test_adaptation_survives_a_delay_error_inside_the_tolerance_and_not_one_well_outside():
    tone = np.sin(2 * np.pi * 200 / RATE * np.arange(4 * RATE))
    design = small_duct(
        noise__reference=tone,
        noise__seconds=4,
        plant__secondary=delay(10),
        controller__mu=0.01,
        controller__algorithm="fxnlms",
    )
    assert fxhekm.assess(design).delay_tolerance_ms == pytest.approx(1e3 / 200 / 4, rel=0.05)  # five samples
    inside, outside = (design.with_values({"controller.secondary_estimate": delay(10 - k)}) for k in (3, 7))
    assert fxhekm.assess(inside).phase_margin_deg == pytest.approx(90 - 54, abs=2)
    assert fxhekm.simulate(inside).reduction_db > 20
    assert fxhekm.simulate(outside).reduction_db < 1


def test_the_duct_model_has_the_delays_and_resonances_of_a_pipe():
    duct = Duct(length_m=3.0, reference_m=0.3, loudspeaker_m=2.0, error_m=2.7, fan_reflection=0.9, loss_db_per_m=0.1)
    paths = duct_paths(duct, 8000)
    assert np.argmax(np.abs(paths["primary"][:64])) == round(2.4 / 343 * 8000)
    assert np.abs(paths["feedback"][: int(1.7 / 343 * 8000) - 2]).max() < 0.01 * np.abs(paths["feedback"]).max()
    # A pipe closed at one end and open at the other rings at odd multiples of c / 4L.
    hz, gain = np.arange(4001), np.abs(np.fft.rfft(paths["secondary"], 8000))
    for order in (1, 3, 5):
        expected = order * 343 / 4 / (3.0 + 0.61 * 0.075)
        near = np.abs(hz - expected) < 20
        assert hz[near][np.argmax(gain[near])] == pytest.approx(expected, abs=1.5)
