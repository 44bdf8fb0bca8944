import numpy as np
import pytest
from scipy import stats

from fxhekm.dsp import metrics
from fxhekm.dsp.filters import correlate, fir
from fxhekm.plant.noises import stable_noise

CASES = [(2.0, 0.7, 0.1, 0.0), (1.5, 0.0, 0.1, 0.0), (1.3, 0.8, 2.0, -1.0), (1.0, -0.6, 3.0, 0.5), (0.6, 1.0, 0.5, 2.0)]


@pytest.mark.parametrize(("alpha", "beta", "scale", "location"), CASES)
def test_stable_noise_has_the_characteristic_function_of_its_parameters(alpha, beta, scale, location):
    x = stable_noise(np.random.default_rng(1), 100_000, alpha, beta, scale, location)
    for t in np.array([0.3, 1.0, 1.7]) / scale:
        tilt = -2 / np.pi * np.log(t) if alpha == 1 else np.tan(np.pi * alpha / 2)
        expected = np.exp(1j * location * t - (scale * t) ** alpha * (1 - 1j * beta * tilt))
        assert abs(np.exp(1j * t * x).mean() - expected) < 0.01


@pytest.mark.parametrize(("alpha", "beta", "scale", "location"), CASES)
def test_stable_noise_is_distributed_as_scipys(alpha, beta, scale, location):
    ours = stable_noise(np.random.default_rng(2), 20_000, alpha, beta, scale, location)
    theirs = stats.levy_stable.rvs(alpha, beta, location, scale, 20_000, random_state=3)
    assert stats.ks_2samp(ours, theirs).pvalue > 0.01


@pytest.mark.parametrize("length", [1, 7, 300])
def test_filtering_and_correlation_are_their_sums(length):
    rng = np.random.default_rng(length)
    taps, x, y = rng.normal(size=length), rng.normal(size=1000), rng.normal(size=1000)
    np.testing.assert_allclose(fir(taps, x), np.convolve(x, taps)[:1000], atol=1e-10)
    np.testing.assert_allclose(correlate(y, x, length), [y[k:] @ x[: 1000 - k] for k in range(length)], atol=1e-10)


def test_anr_is_the_papers_recursion():
    d, e = np.random.default_rng(0).normal(size=(2, 300)) * [[1], [0.1]]
    noise = residual = 0.0
    for n, anr in enumerate(metrics.anr_db(d, e)):
        noise, residual = 0.99 * noise + 0.01 * abs(d[n]), 0.99 * residual + 0.01 * abs(e[n])
        assert anr == pytest.approx(20 * np.log10(residual / noise))


def test_silence_is_neither_a_gain_nor_a_divergence():
    silence = np.zeros(100)
    assert not metrics.anr_db(silence, silence).any()
    assert metrics.reduction_db(silence, silence) == 0
    assert not metrics.diverged(silence, silence)


def test_one_huge_impulse_does_not_hide_a_divergence():
    d = np.random.default_rng(0).normal(0, 0.1, 5000)
    d[3000] = 1000
    e = np.r_[0.01 * d[:4000], 50 * d[4000:]]
    assert metrics.reduction_db(d, e) > 0
    assert metrics.diverged(d, e)
    assert 4000 <= metrics.onset(metrics.anr_db(d, e)) < 4010


def test_a_recording_that_ends_in_silence_has_not_diverged():
    d = np.r_[np.random.default_rng(0).normal(size=800), np.zeros(200)]
    assert not metrics.diverged(d, 0.1 * d + 1e-3)


@pytest.mark.parametrize("overflow", [np.inf, np.nan])
def test_an_overflow_is_a_divergence(overflow):
    d, e = np.ones(100), np.r_[np.full(70, 0.1), np.full(30, overflow)]
    with np.errstate(all="ignore"):
        assert metrics.diverged(d, e)
        assert metrics.onset(metrics.anr_db(d, e)) == 70
