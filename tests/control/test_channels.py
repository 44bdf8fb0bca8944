"""Several references, loudspeakers and microphones."""

import itertools

import numpy as np
import pytest

import fxhekm
from control.rigs import followed_by_the_core, paths, several
from fxhekm.control.rules import BUILT_IN


def transcription(x, d, s, taps, mu=0.2, eta=1.0, alpha=0.4, zeta=0.2, delta=1e-6):
    """w(k, j) moves by Σₘ f(eₘ) ŝ(m, k) ∗ xⱼ, with one normaliser."""
    (count, references), (_, microphones, loudspeakers) = x.shape, s.shape
    branches = list(itertools.product(range(microphones), range(loudspeakers), range(references)))
    filtered = {(m, k, j): np.convolve(s[:, m, k], x[:, j]) for m, k, j in branches}
    w, y, e = np.zeros((taps, loudspeakers, references)), np.zeros((count, loudspeakers)), np.zeros_like(d)

    def past(signal, n, length):
        return np.array([signal[n - t] if t <= n else 0.0 for t in range(length)])

    for n in range(count):
        for k in range(loudspeakers):
            y[n, k] = sum(w[:, k, j] @ past(x[:, j], n, taps) for j in range(references))
        for m in range(microphones):
            e[n, m] = d[n, m] - sum(s[:, m, k] @ past(y[:, k], n, len(s)) for k in range(loudspeakers))
        windows = {branch: past(signal, n, taps) for branch, signal in filtered.items()}
        energy = delta + sum(window @ window for window in windows.values())
        kernel = np.exp(-eta * e[n] ** 2)
        f = kernel / np.cosh(alpha * kernel) ** 2 * e[n] * (np.abs(e[n]) < zeta)
        for (m, k, j), window in windows.items():
            w[:, k, j] += mu * f[m] * window / energy
    return y, e, w


def test_float64_is_the_multichannel_recursion():
    setup = fxhekm.prepare(several(2, 3, 2, 0.1, controller__preset="paper", controller__taps=8))
    got = fxhekm.simulate(setup, arithmetic="float64").signals
    expected = transcription(got.x, got.d, setup.controller.secondary, 8)
    assert 0 < np.mean(np.abs(got.e) >= 0.2) < 1
    for ours, theirs in zip((got.y, got.e, got.w), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


ECHO = (0.1 * np.array(paths(np.random.default_rng(0), 2, 2, 3))).tolist()
ADDITIONS = {
    "defaults": {},
    "plain": {"controller__whitening": [], "controller__delay_compensation": False},
    "echo and offsets": {
        "plant__feedback": ECHO,
        "plant__converters": {"reference_offset": 0.1, "error_offset": -0.05},
    },
    "limit": {"controller__output_limit": 0.15},
    "hybrid": {"controller__structure": "hybrid"},
}


@pytest.mark.parametrize("name", ADDITIONS)
def test_the_core_follows_the_specification(name):
    assert followed_by_the_core(several(2, 2, 3, 0.8, **ADDITIONS[name])).signals.y.std() > 0.01


@pytest.mark.parametrize("rule", BUILT_IN)
def test_every_rule_cancels(rule):
    assert fxhekm.simulate(several(1, 2, 2, controller__algorithm=rule)).reduction_db > 10


def test_the_largest_promised_rig_cancels():
    result = fxhekm.simulate(several(4, 8, 8, 1.5, controller__taps=24, controller__whitening=[]))
    assert result.signals.y.shape[1] == 8
    assert result.reduction_db > 3


def test_knocks_at_one_microphone_cost_the_others_nothing():
    clean = fxhekm.simulate(several(1, 2, 2)).signals
    rng = np.random.default_rng(0)
    knocks = 5 * rng.normal(size=len(clean.e)) * (rng.random(len(clean.e)) < 0.005)
    knocked = fxhekm.simulate(several(1, 2, 2, noise__disturbance=[knocks, np.zeros_like(knocks)])).signals
    assert knocked.e[-4000:, 1].std() < 1.1 * clean.e[-4000:, 1].std()


@pytest.mark.parametrize("dead", [np.s_[0], np.s_[:, 0]], ids=["microphone", "loudspeaker"])
def test_a_dead_transducer_leaves_the_rest_cancelling(dead):
    design = several(1, 3, 2, 6)
    primary, secondary = (np.array(design.values["plant"][key]) for key in ("primary", "secondary"))
    secondary[dead] = 0
    primary[dead] *= dead != 0
    change = {"at_seconds": 1.0, "primary": primary, "secondary": secondary}
    result = fxhekm.simulate(design.with_values({"plant.changes": [change]}))
    assert result.signals.e[-4000:, 1].std() < 0.3 * result.signals.d[-4000:, 1].std()
    assert result.counters["trips"] == 0


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"controller__tracking": True}, "tracking"), ({"controller__decimation": 2}, "decimation"), ({}, "channel")],
)
def test_micropython_refuses_what_it_lacks_by_name(changes, named):
    with pytest.raises(fxhekm.InputError, match=f"MicroPython.*{named}"):
        fxhekm.prepare(several(1, 1, 1 if changes else 2, 0.2, target__board="micropython", **changes))
