"""The update in blocks: the core against its float64 twin, and what it costs in decibels."""

import numpy as np
import pytest

import fxhekm
from fxhekm import InputError
from small_duct import PRIMARY, SECONDARY, small_duct

PLAIN = {"controller__whitening": [], "controller__delay_compensation": False}
CROSSED = [[SECONDARY, np.multiply(SECONDARY, 0.3)], [np.multiply(SECONDARY, -0.4), SECONDARY]]
SHAPES = {
    "fewest taps": PLAIN | {"controller__taps": 8},
    "odd taps": PLAIN | {"controller__taps": 37},
    "a short whitener": {"controller__taps": 30, "controller__whitening_taps": 2},
    "every stage": {"controller__taps": 51, "controller__whitening_taps": 8},
    "two by two": {"controller__taps": 26, "plant__secondary": CROSSED, "plant__primary": [[PRIMARY], [PRIMARY]]},
}


def run(name, arithmetic, blocks=True, seconds=0.15):
    design = small_duct(noise__seconds=seconds, controller__block_update=blocks, **SHAPES[name])
    return fxhekm.simulate(design, arithmetic=arithmetic)


@pytest.mark.parametrize("name", SHAPES)
def test_the_core_takes_each_step_when_its_twin_does(name):
    twin, exact = run(name, "float64").signals.y, run(name, "float64", blocks=False).signals.y
    assert (run(name, "float32").signals.y - twin).std() < 0.1 * (exact - twin).std()


@pytest.mark.parametrize("name", list(SHAPES)[1:])
def test_it_cancels_as_deeply_as_the_exact_update(name):
    blocks, exact = (run(name, "fixed", chosen, seconds=3).reduction_db for chosen in (True, False))
    assert blocks > exact - 0.2 > 10


@pytest.mark.parametrize(("taps", "chosen"), [(64, False), (400, True)])
def test_it_is_chosen_only_where_time_is_short(taps, chosen):
    design = small_duct(sample_rate=48000, noise__seconds=0.5, controller__taps=taps, **PLAIN)
    assert fxhekm.prepare(design).controller.block_update == chosen


@pytest.mark.parametrize("keys", [{"controller__taps": 7}, {"controller__decimation": 2}])
def test_what_it_cannot_serve_is_refused(keys):
    with pytest.raises(InputError, match="block_update needs 8 taps"):
        fxhekm.prepare(small_duct(controller__block_update=True, **keys))
