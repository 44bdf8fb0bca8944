"""The three arithmetics against the paper's equations, and against each other."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

import fxhekm
from fxhekm.control.specification import Specification
from fxhekm.support.locations import EXAMPLES
from small_duct import PRIMARY, SECONDARY, rumble, small_duct

PAPER = fxhekm.load_design(EXAMPLES / "paper.toml")


def transcription(x, d, s, p, taps=16, rho=0.1, eta=1.0, alpha=0.4, zeta=0.2, delta=1e-6):
    w, xs, filtered, y, e = [0.0] * taps, [0.0] * taps, [0.0] * taps, [], []
    for n in range(len(x)):
        xs = [x[n], *xs[:-1]]
        y.append(sum(a * b for a, b in zip(w, xs, strict=True)))
        e.append(d[n] - sum(s[k] * y[n - k] for k in range(min(len(s), n + 1))))
        filtered = [sum(s[k] * x[n - k] for k in range(min(len(s), n + 1))), *filtered[:-1]]
        if abs(e[n]) < zeta and e[n]:
            kernel = math.exp(-eta * abs(e[n]) ** p)
            f = kernel / math.cosh(alpha * kernel) ** 2 * math.copysign(abs(e[n]) ** (p - 1), e[n])
            gain = rho * eta * p * f / (delta + sum(a * a for a in filtered))
            w = [a + gain * b for a, b in zip(w, filtered, strict=True)]
    return np.array(y), np.array(e), np.array(w)


@pytest.mark.parametrize("p", [2.0, 1.5, 3.0])
def test_float64_is_the_papers_recursion(p):
    setup = fxhekm.prepare(PAPER.with_values({"controller.p": p, "noise.samples": 2000}))
    got = fxhekm.simulate(setup, arithmetic="float64").signals
    y, e, w = transcription(got.x, got.d, PAPER.tables.plant.secondary, p)
    for ours, theirs in ((got.y, y), (got.e, e), (got.w, w)):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)

    general = Specification(setup.controller)
    for n in range(len(y)):
        assert general.output(got.x[n]) == pytest.approx(y[n], abs=1e-9)
        general.adapt(e[n])


GAUSSIAN = {"noise.reference.alpha": 2, "controller.delta": 0.01}


@pytest.mark.parametrize(
    "changes",
    [{}, *(GAUSSIAN | {"controller.p": p, "controller.rho": rho} for p, rho in ((1, 0.005), (1.5, 0.03), (4, 2)))],
)
def test_float32_and_fixed_end_where_float64_does(changes):
    setup = fxhekm.prepare(PAPER.with_values(changes))
    ends = [fxhekm.simulate(setup, arithmetic=a, trials=100).final_anr_db for a in ("float64", "float32", "fixed")]
    assert ends[0] < -8
    assert ends[1:] == pytest.approx([ends[0]] * 2, abs=0.5)


def test_below_p_of_1_the_core_bounds_the_pole_at_zero_and_does_no_worse():
    setup = fxhekm.prepare(PAPER.with_values(GAUSSIAN | {"controller.p": 0.5, "controller.rho": 0.003}))
    specified, *cores = (fxhekm.simulate(setup, arithmetic=a, trials=20) for a in ("float64", "float32", "fixed"))
    assert max(core.final_anr_db for core in cores) < specified.final_anr_db < -5


ADDITIONS = {
    "defaults": {},
    "plain": {"controller__whitening": [], "controller__delay_compensation": False},
    "feedback": {"plant__feedback": [0, 0, 0, 0.3, 0.2, -0.1]},
    "offsets": {"plant__converters": {"reference_offset": 0.1, "error_offset": -0.05, "delay_samples": 2}},
    "limits": {"controller__output_limit": 0.2, "plant__loudspeaker_limit": 0.4},
    "leak": {"controller__leak_seconds": 1.0, "controller__normalise": False},
    "flip": {"plant__changes": [{"at_seconds": 1.0, "secondary_gain": -1.0}]},
}


@pytest.mark.parametrize("name", ADDITIONS)
def test_the_core_follows_the_specification_with_each_addition(name):
    setup = fxhekm.prepare(small_duct(noise__seconds=2, **ADDITIONS[name]))
    specified = fxhekm.simulate(setup, arithmetic="float64")
    assert specified.signals.y.std() > 0.02
    for arithmetic in ("float32", "fixed"):
        result = fxhekm.simulate(setup, arithmetic=arithmetic)
        assert (result.signals.y - specified.signals.y).std() < 0.03 * specified.signals.y.std()
        assert result.counters["trips"] == specified.counters["trips"]


@pytest.mark.parametrize("primary_gain", [1e-3, 1, 1e2])
@pytest.mark.parametrize("secondary_gain", [1e-3, 1, 1e2])
def test_fixed_point_scales_itself_to_any_path_gain(primary_gain, secondary_gain):
    design = small_duct(
        plant__primary=np.multiply(PRIMARY, primary_gain),
        plant__secondary=np.multiply(SECONDARY, secondary_gain),
        noise__sensor_std=0.005 * primary_gain,
    )
    result = fxhekm.simulate(design)
    assert result.reduction_db == pytest.approx(
        fxhekm.simulate(small_duct(), arithmetic="float32").reduction_db, abs=0.2
    )
    assert result.counters["saturations"] == 0


@pytest.mark.parametrize("arithmetic", ["float64", "float32", "fixed"])
def test_silence_stays_silent(arithmetic):
    design = small_duct(noise__reference=np.zeros(500), noise__seconds=None, noise__sensor_std=0)
    signals = fxhekm.simulate(design, arithmetic=arithmetic).signals
    assert not signals.y.any()
    assert np.abs(signals.w).max() < 1e-6


def test_wiener_weights_cancel_from_the_first_sample():
    x = rumble(2)
    design = small_duct(noise__reference=x, noise__seconds=None, noise__sensor_std=0)
    warm, cold = (fxhekm.simulate(design.with_values({"controller.initial_weights": w})) for w in ("wiener", "zero"))
    noise = lfilter(PRIMARY, 1, x)[:100]
    assert warm.signals.e[:100].std() < 0.05 * noise.std()
    assert cold.signals.e[:100].std() > 0.3 * noise.std()


def test_a_given_value_is_used_as_given_and_the_open_ones_keep_it_stable():
    result = fxhekm.simulate(small_duct(controller__rho=0.1, controller__delta=0.5))
    assert (result.setup.controller.values["rho"], result.setup.controller.delta) == (0.1, 0.5)
    assert result.reduction_db > 20
