"""Matrices of filters, against plain least squares."""

import numpy as np
import pytest
from scipy.linalg import convolution_matrix

from fxhekm.dsp.filters import fir
from fxhekm.dsp.wiener import wiener_controller


@pytest.mark.parametrize(("references", "loudspeakers", "microphones"), [(1, 1, 2), (2, 1, 1), (2, 3, 4)])
def test_the_wiener_controller_is_the_least_squares_one(references, loudspeakers, microphones):
    rng, taps = np.random.default_rng(0), 6
    x = np.pad(fir(np.array([1, 0.8]), rng.normal(size=(300, references))), ((0, 20), (0, 0))) * [1, 30][:references]
    d, s = rng.normal(size=(320, microphones)), rng.normal(size=(5, microphones, loudspeakers))
    rows = [
        [convolution_matrix(np.convolve(path, one)[:320], taps)[:320] for path in s[:, m].T for one in x.T]
        for m in range(microphones)
    ]
    expected = np.linalg.lstsq(np.block(rows), d.T.ravel())[0].reshape(loudspeakers, references, taps)
    weights = wiener_controller(x, d, s, taps, 0)
    np.testing.assert_allclose(weights.reshape(taps, loudspeakers, references), expected.transpose(2, 0, 1), atol=1e-9)
    heard = np.block(rows) @ expected.ravel()
    np.testing.assert_allclose(fir(s, fir(weights, x)).T.ravel(), heard, atol=1e-8)
