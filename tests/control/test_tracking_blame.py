"""A trip that the paths did not cause must not send the tracker to learn them again."""

import pytest

import fxhekm
from small_duct import small_duct


@pytest.mark.parametrize("arithmetic", ["fixed", "float64"])
def test_harm_that_the_models_foresaw_is_left_to_the_supervisor(arithmetic):
    """The weights start inverted and hardly move, so the first trip is their fault alone."""
    best = fxhekm.prepare(small_duct(noise__seconds=0.6, controller__initial_weights="wiener")).controller.weights
    harmful = {"controller__initial_weights": -3 * best, "controller__rho": 1e-6, "controller__tracking": True}
    result = fxhekm.simulate(small_duct(noise__seconds=0.6, **harmful), arithmetic=arithmetic)
    assert result.counters["trips"] == 2  # it tried again, where a tracker at rest would have stayed silent
