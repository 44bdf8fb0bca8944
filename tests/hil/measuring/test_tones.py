"""Measuring a path with no reference, beside tones that stay on."""

import numpy as np
import pytest

from fxhekm.dsp.filters import fir
from fxhekm_hil.measuring.path_fits import fit_loudspeaker
from fxhekm_hil.measuring.takes import Take
from fxhekm_hil.measuring.tones import steady_tones


@pytest.mark.parametrize("seed", range(4))
def test_a_path_is_right_even_at_the_frequencies_of_louder_tones(seed):
    rng, count = np.random.default_rng(seed), 16000
    path = np.r_[np.zeros(40), rng.normal(size=50) * np.exp(-np.arange(50) / 8)]
    y, turns = rng.choice([-0.01, 0.01], count), rng.uniform(0.01, 0.02) * np.arange(1, 4)
    sound = fir(path, y)
    time = np.arange(count) + 3 * np.sin(np.linspace(0, 4, count))  # the speed wanders
    noise = 10 * sound.std() * np.sin(2 * np.pi * np.outer(time, turns) + rng.uniform(0, 6, 3)).sum(axis=1)
    take = Take(np.zeros((count, 0)), y[:, None], (noise - sound)[:, None], np.zeros(1), np.zeros(1))
    fit = fit_loudspeaker(take, 0, None, 128).secondary
    assert fit.fit_db > 20
    true, found = (np.polyval(taps.ravel()[::-1], np.exp(-2j * np.pi * turns)) for taps in (path, fit.taps))
    assert np.abs(found - true).max() < 0.05 * np.linalg.norm(path)
    assert not steady_tones(sound[:, None]).any()
