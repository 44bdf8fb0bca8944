import math

import adafilt
import numpy as np
import padasip
import pytest
from scipy.integrate import quad
from scipy.signal import lfilter

import fxhekm
from fxhekm import InputError, Rule, register_rule
from fxhekm.control.rules import BUILT_IN, RULES
from fxhekm.paper.scenarios import SECONDARY, matched, paper_design

ERRORS = np.array([-2.5, -1.0, -0.15, 0.003, 0.05, 0.19, 0.6, 1.0, 1.000001, 1.7])


def mixed_norm(a):
    return quad(lambda p: a**p, 1, 2, epsabs=1e-14)[0]


# Each rule's cost, written apart from the rule, and scaled so that its slope is f.
COSTS = {
    "fxhekm": lambda a, v: -math.tanh(v["alpha"] * math.exp(-v["eta"] * a ** v["p"])) / v["alpha"] / v["eta"] / v["p"],
    "fxlms": lambda a, v: a * a / 2,
    "fxnlms": lambda a, v: a * a / 2,
    "fxgmcc": lambda a, v: -math.exp(-v["nu"] * a ** v["p"]) / v["nu"] / v["p"],
    "ifxgmcc": lambda a, v: -math.exp(-v["nu"] * mixed_norm(a)) / v["nu"],
    "fxght": lambda a, v: math.tanh(v["lambda"] * a ** v["p"]) / v["lambda"] / v["p"],
    "fxech": lambda a, v: -v["gamma"] * math.exp(-(math.cosh(v["lambda"] * a) ** v["p"])) / v["lambda"] / v["p"],
    "fxgr": lambda a, v: a * a / 2,
}


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("scaled", [1.0, 0.7])
def test_each_rule_is_the_slope_of_its_cost_inside_its_gate(name, scaled):
    values = {key: scaled * value for key, value in RULES[name].values.items()}
    cost, h = COSTS[name], 1e-6
    slopes = np.array([(cost(abs(e + h), values) - cost(abs(e - h), values)) / (2 * h) for e in ERRORS])
    expected = slopes * (np.abs(ERRORS) < values.get("zeta", np.inf))
    np.testing.assert_allclose(RULES[name].f(ERRORS, values), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_error_gives_a_step_that_is_not_finite(name):
    rule = RULES[name]
    errors = np.r_[0.0, 5e-324, np.geomspace(1e-300, 1e300, 601), np.inf, np.nan]
    f = rule.f(errors, rule.values)
    assert np.isfinite(f).all()
    assert f[0] == 0
    np.testing.assert_array_equal(rule.f(-errors, rule.values), -f)


def closed_loop(x, d, filt, adapt):
    filtered, y, e = lfilter(SECONDARY, 1, x), np.zeros(len(x)), np.zeros(len(x))
    for n in range(len(x)):
        y[n] = filt(n)
        e[n] = d[n] - sum(tap * y[n - k] for k, tap in enumerate(SECONDARY) if k <= n)
        adapt(n, filtered, e[n])
    return e


@pytest.mark.parametrize("alpha", [2.0, 1.5])
def test_fxnlms_agrees_with_adafilt(alpha):
    ours = fxhekm.simulate(paper_design("fxnlms", alpha, 0.01), arithmetic="float64").signals
    peer = adafilt.LMSFilter(16, stepsize=0.17, epsilon_power=1e-6)
    e = closed_loop(ours.x, ours.d, lambda n: peer.filt(ours.x[n]), lambda n, xf, e: peer.adapt(xf[n], e))
    assert np.abs(ours.e - e).max() < 1e-10
    assert np.abs(ours.w - peer.w).max() < 1e-10


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("fxnlms", lambda: padasip.filters.FilterNLMS(16, mu=0.17, eps=1e-6, w="zeros")),
        ("fxlms", lambda: padasip.filters.FilterLMS(16, mu=0.1, w="zeros")),
        ("fxgmcc", lambda: padasip.filters.FilterGMCC(16, mu=0.0495 / 1.7, lambd=1.0, alpha=1.7, w="zeros")),
    ],
)
def test_rules_agree_with_padasip(name, make):
    ours, peer = fxhekm.simulate(paper_design(name, 2.0, 0.01), arithmetic="float64").signals, make()

    def window(signal, n):
        return np.r_[signal[max(n - 15, 0) : n + 1][::-1], np.zeros(max(15 - n, 0))]

    def adapt(n, filtered, e):
        peer.w += peer.learning_rule(e, window(filtered, n))

    e = closed_loop(ours.x, ours.d, lambda n: peer.predict(window(ours.x, n)), adapt)
    assert np.abs(ours.e - e).max() < 1e-10


def reductions(design):
    setup = fxhekm.prepare(design)
    return [fxhekm.simulate(setup, arithmetic=kind).reduction_db for kind in ("float64", "float32", "fixed")]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("preset", ["paper", None])
@pytest.mark.parametrize("normalise", [True, False])
def test_every_rule_runs_alike_in_every_arithmetic(name, preset, normalise):
    step = matched(name, 0.01) | {"delta": 1e-3} if normalise and preset else {}
    design = paper_design(name, 2.0, 0.01, **{"preset": preset, "normalise": normalise, **step})
    exact, *cores = reductions(design.with_values({"noise.samples": 3000}))
    assert exact > 10
    assert cores == pytest.approx([exact, exact], abs=0.5)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("error_scale", ["absolute", "tracked"])
def test_open_values_follow_the_level_of_the_noise(name, error_scale):
    def reduction(level):
        design = paper_design(name, 2.0, 0.01 * level, preset=None, error_scale=error_scale)
        return fxhekm.simulate(design.with_values({"noise.reference.scale": 0.1 * level})).reduction_db

    assert min(reduction(level) for level in (1e-3, 1.0, 1e3)) > 15


def cauchy(a, v):
    return a / (1 + (a / v["width"]) ** 2)


def test_a_rule_of_ones_own_needs_no_c(own_rules):
    register_rule(Rule("cauchy", cauchy, {"mu": 1e-6, "width": 0.1}, normalised=True))
    register_rule(Rule("cauchy", cauchy, {"mu": 0.2, "width": 0.1}, normalised=True, levels=("width",)))
    for changes in ({}, {"width": 0.05}, {"preset": None}, {"preset": None, "error_scale": "absolute"}):
        exact, *cores = reductions(paper_design("cauchy", 2.0, 0.01, **changes))
        assert exact > 20
        assert cores == pytest.approx([exact, exact], abs=0.1)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (Rule("fxlms", cauchy, {"mu": 1, "width": 1}), "built in"),
        (Rule("my rule", cauchy, {"mu": 1, "width": 1}), "letters"),
        (Rule("r", cauchy, {"width": 1}), "no value for 'mu'"),
        (Rule("r", cauchy, {"mu": 1, "width": 1}, levels=("size",)), "no value for 'size'"),
        (Rule("r", cauchy, {"mu": 1, "width": 1, "delta": 1}), "already a key"),
        (Rule("r", cauchy, {"mu": -1, "width": 1}), "positive number"),
        (Rule("r", cauchy, {"mu": 1}), "KeyError"),
        (Rule("r", lambda a, v: math.tanh(a), {"mu": 1}), "NumPy array"),
        (Rule("r", lambda a, v: -a, {"mu": 1}), "does not descend"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_fault(own_rules, rule, words):
    with pytest.raises(InputError, match=words):
        register_rule(rule)
    assert "r" not in RULES
