"""A controller that runs slower than its converters."""

import numpy as np
import pytest
from scipy import signal

import fxhekm
from control.rigs import followed_by_the_core
from fxhekm.dsp.filters import fir
from fxhekm.dsp.loudness import a_weighting
from fxhekm.dsp.resampling import decimated, interpolated, resampling_filter, slow_path
from fxhekm.setups.deadline import check_deadline

DUCT = {"length_m": 3.0, "reference_m": 0.3, "loudspeaker_m": 2.1, "error_m": 2.6}


def fast_duct(rate, seconds, **controller):
    noise = {"reference": {"blade_hz": 55, "harmonics": 3, "broadband_db": -20}, "seconds": seconds}
    values = {"sample_rate": rate, "plant": {"duct": DUCT}, "noise": noise, "controller": controller}
    return fxhekm.Design.from_values(values)


@pytest.mark.parametrize("factor", [2, 5])
def test_the_slow_path_is_the_whole_chain(factor):
    rng, taps = np.random.default_rng(0), resampling_filter(factor, 3, 0.1)
    path, y = rng.normal(size=23), rng.normal(size=200)
    chain = decimated(fir(path, interpolated(y, taps, factor)), taps, factor)
    np.testing.assert_allclose(fir(slow_path(path, taps, factor), y), chain, atol=1e-12)


@pytest.mark.parametrize("structure", ["feedforward", "hybrid"])
def test_the_core_follows_the_specification(structure):
    assert followed_by_the_core(fast_duct(12000, 1, decimation=6, taps=72, structure=structure)).reduction_db > 15


def test_a_low_noise_at_a_codecs_rate_gets_a_slow_controller_whose_images_are_inaudible():
    result = fxhekm.simulate(fast_duct(48000, 3))
    factor = result.setup.choices["decimation"].value
    assert check_deadline(result.setup).fraction < 0.7
    assert result.reduction_db > 22
    hz, power = signal.welch(result.signals.e[-48000:], 48000, "blackmanharris", 4096)
    heard = power * a_weighting(hz)
    assert heard[hz > 24000 / factor].sum() < 0.25 * heard.sum()


def test_given_taps_keep_the_converters_rate():
    assert fxhekm.prepare(fast_duct(48000, 0.5, taps=64)).controller.decimation == 1


def test_a_filter_of_the_wrong_length_is_refused():
    with pytest.raises(fxhekm.InputError, match="multiple of 4"):
        fxhekm.prepare(fast_duct(8000, 0.5, decimation=4, resampling=[0.5, 0.5]))
