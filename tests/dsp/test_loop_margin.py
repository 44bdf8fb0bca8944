import numpy as np
import pytest
from scipy.signal import lfilter

from fxhekm.dsp.loop_margin import gain_margin_db, loop_margin


def random_loop(seed):
    rng = np.random.default_rng(seed)
    estimate = np.r_[0, rng.normal(size=6)]
    return rng.normal(0, 0.2, 8), estimate, estimate + np.r_[0, rng.normal(0, 0.4, 6)]


def polynomials(weights, estimate, path):
    """Of the error over the noise."""
    return np.r_[1, -np.convolve(weights, estimate)], np.r_[1, np.convolve(weights, path - estimate)]


def has_stable_poles(*loop):
    return np.abs(np.roots(polynomials(*loop)[1])).max() < 1


def test_stability_is_what_the_poles_say():
    loops = [random_loop(seed) for seed in range(200)]
    truth = [has_stable_poles(*loop) for loop in loops]
    assert 20 < sum(truth) < 180
    assert sum(loop_margin(*loop).stable != stable for loop, stable in zip(loops, truth, strict=True)) == 0


@pytest.mark.parametrize("seed", [seed for seed in range(12) if has_stable_poles(*random_loop(seed))])
def test_a_tone_at_the_worst_frequency_grows_as_stated_and_the_margins_hold(seed):
    weights, estimate, path = loop = random_loop(seed)
    found, margin_db = loop_margin(*loop), gain_margin_db(*loop)
    tone = np.exp(2j * np.pi * found.amplified_at * np.arange(20_000))
    assert 20 * np.log10(abs(lfilter(*polynomials(*loop), tone)[-1])) == pytest.approx(found.amplification_db, abs=0.01)
    for sign in (1, -1):
        assert has_stable_poles(weights, estimate, path * 10 ** (sign * margin_db / 20))
        assert has_stable_poles(weights, np.r_[estimate, 0], np.convolve(path, [1, sign * 0.95 * found.tolerance]))
    assert not all(has_stable_poles(weights, estimate, path * 10 ** (s * (margin_db + 0.25) / 20)) for s in (1, -1))


def test_separate_loops_are_as_bad_as_the_worse_and_a_hybrids_references_do_not_count():
    loops = [loop for loop in map(random_loop, range(12)) if has_stable_poles(*loop)][:2]
    weights, estimate, path = (np.transpose(pair)[:, :, None] * np.eye(2) for pair in zip(*loops, strict=True))
    both = loop_margin(np.concatenate([np.ones((8, 2, 1)), weights], axis=2), estimate, path)
    assert both.amplification_db == pytest.approx(max(loop_margin(*loop).amplification_db for loop in loops))
    assert both.tolerance == pytest.approx(min(loop_margin(*loop).tolerance for loop in loops))
