import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fxhekm
from fxhekm import InputError, Rule
from fxhekm.control.rules import BUILT_IN, RULES
from fxhekm.core.host_build import Core
from fxhekm.core.nonlinearity import OCTAVES, table_of

# As docs/reference/rules.md states them: of the largest f, at the paper's values.
BOUNDS = {"fxhekm": 1e-4, "fxgmcc": 1e-3, "ifxgmcc": 1e-3, "fxght": 2e-3, "fxech": 3e-3}
CORE_LOGS = 2e-4  # what the core's own log2 and exp2 add


def worst_error(rule, values, table):
    sizes = table.bottom * 2 ** np.random.default_rng(0).uniform(0, OCTAVES, 50_000)
    exact = rule.f(sizes, {**values, "zeta": np.inf})
    return np.abs(table.f(sizes) - exact).max() / exact.max()


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("largest", [0.05, 1.0, 64.0, 1e4])
def test_each_table_keeps_its_stated_bound(name, largest):
    rule = RULES[name]
    table = table_of(rule, rule.values, largest)
    worst = worst_error(rule, rule.values, table)
    assert worst <= BOUNDS.get(name, 1e-12)
    assert worst == pytest.approx(table.error, rel=0.15, abs=2e-5)


@given(p=st.floats(1, 4), alpha=st.floats(0.05, 2), eta=st.floats(0.01, 100), zeta=st.floats(0.01, 100))
def test_fxhekm_is_within_one_per_cent_over_its_usual_values(p, alpha, eta, zeta):
    rule, values = RULES["fxhekm"], {"rho": 0.1, "p": p, "alpha": alpha, "eta": eta, "zeta": zeta}
    assert worst_error(rule, values, table_of(rule, values, 1e3)) < 0.01


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_one_step_of_the_c_core_is_the_formula(name, arithmetic):
    rule = RULES[name]
    ranges = {"reference_range": 1.0, "error_range": 4.0, "output_range": 1.0}
    design = {
        "sample_rate": 1000,
        "plant": {"primary": [1.0], "secondary": [1.0], "converters": ranges},
        "noise": {"reference": {"alpha": 2.0}},
        "controller": {"preset": "paper", "algorithm": name, "arithmetic": arithmetic, "normalise": False, "taps": 1},
    }
    data = fxhekm.prepare(fxhekm.Design.from_values(design)).core
    first = np.ceil(2 ** (data.params["table_start"] / 65536) * 32768 / data.full_scale)  # f is a line below it
    codes = np.unique(np.geomspace(first, 32767, 150).astype(int)) * np.array([[1], [-1]])

    def step(code):
        core = Core(data)
        core.replay([0.25 * data.full_scale], [code / 32768 * data.full_scale])
        return core.weights[0] / 0.25 / rule.step(rule.values)

    exact = rule.f(4.0 * codes.ravel() / 32768, rule.values)
    measured = np.array([step(code) for code in codes.ravel()])
    assert np.abs(measured - exact).max() <= (BOUNDS.get(name, 0) + CORE_LOGS) * exact.max()


@pytest.mark.parametrize("name", ["fxgmcc", "ifxgmcc", "fxght", "fxech"])
def test_a_kernel_that_has_died_away_stays_dead_beyond_its_table(name):
    rule = RULES[name]
    assert table_of(rule, rule.values, 1e4).f(np.array([1e4]))[0] < 1e-4


def test_a_rule_with_a_jump_is_warned_of(caplog):
    dead_zone = Rule("dead_zone", lambda a, v: a * (a > 0.3), {"mu": 0.1})
    assert table_of(dead_zone, dead_zone.values, 1.0).error > 0.1
    assert "float64" in caplog.text


def test_values_that_leave_no_f_are_refused():
    with pytest.raises(InputError, match="never adapts"):
        table_of(RULES["fxech"], {**RULES["fxech"].values, "lambda": 1e24}, 1.0)
