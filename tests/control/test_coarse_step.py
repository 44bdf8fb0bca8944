"""The coarse step: how far it is from the exact one, and when it is chosen."""

import numpy as np
import pytest

import fxhekm
from control.rigs import followed_by_the_core, one_microphone, several
from fxhekm import InputError
from fxhekm.core.host_build import Core
from small_duct import RATE, small_duct

PLAIN = {"controller__whitening": [], "controller__delay_compensation": False}
BURST = np.random.default_rng(0).normal(0, 0.3, 3 * RATE) * (np.abs(np.arange(3 * RATE) / RATE - 1) < 0.2)
SWAP = {"at_seconds": 1, "secondary_gain": -2}
DESIGNS = {
    "every stage": lambda: small_duct(noise__seconds=3),
    "none": lambda: small_duct(noise__seconds=3, **PLAIN),
    "blocks": lambda: small_duct(noise__seconds=3, controller__block_update=True),
    "knocks": lambda: small_duct(noise__seconds=3, noise__disturbance={"probability": 0.002, "std": 1.0}),
    "a burst": lambda: small_duct(noise__seconds=3, noise__disturbance=BURST),
    "decimated": lambda: small_duct(noise__seconds=3, controller__decimation=2),
    "swapped wires": lambda: small_duct(noise__seconds=14, controller__tracking=True, plant__changes=[SWAP]),
    "two by two": lambda: several(1, 2, 2),
    "feedback": lambda: one_microphone("feedback"),
}


def coarse(design, chosen=True):
    return design.with_values({"controller.coarse_step": chosen})


@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_each_step_is_within_eight_per_cent_and_right_on_average(arithmetic):
    """With least squares the table is flat, and one sample from rest moves the first weight by the step alone."""
    keys = {"algorithm": "fxnlms", "energy_floor_db": -200, "arithmetic": arithmetic, "taps": 8}
    keys = PLAIN | {f"controller__{key}": value for key, value in keys.items()}
    design = small_duct(sample_rate=96000, noise__seconds=0.1, plant__secondary=[1.0], **keys)
    cores, ratios = [fxhekm.prepare(coarse(design, chosen)).core for chosen in (True, False)], []
    for x, e in cores[0].full_scale * 2 ** np.random.default_rng(1).uniform((-4, -8), (-1, -3), (300, 2)):
        moved = []
        for core in map(Core, cores):
            core.output(x)
            core.adapt(e)
            moved.append(core.weights[0])
        ratios.append(moved[0] / moved[1])
    assert 0.01 < np.abs(np.subtract(ratios, 1)).max() < 0.08
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["every stage", "a burst", "two by two"])
def test_the_core_follows_its_twin(name):
    assert followed_by_the_core(coarse(DESIGNS[name]())).signals.y.std() > 0.01


@pytest.mark.parametrize("name", DESIGNS)
def test_it_cancels_as_deeply_as_the_exact_step(name):
    rough, exact = (fxhekm.simulate(coarse(DESIGNS[name](), chosen), arithmetic="fixed") for chosen in (True, False))
    assert not np.array_equal(rough.signals.y, exact.signals.y)
    assert rough.reduction_db > exact.reduction_db - 0.2 > 10


@pytest.mark.parametrize(
    ("taps", "keys", "chosen"), [(64, {}, False), (800, {}, True), (800, {"controller__zeta": 0.3}, False)]
)
def test_it_is_chosen_only_where_time_is_short_and_levels_are_tracked(taps, keys, chosen):
    design = small_duct(sample_rate=48000, noise__seconds=0.5, controller__taps=taps, **keys, **PLAIN)
    assert fxhekm.prepare(design).controller.coarse_step == chosen


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"controller__normalise": False}, "coarse_step needs normalise"),
        ({"controller__error_scale": "absolute"}, "coarse_step needs .*tracked"),
        ({"target__board": "micropython"}, "cannot run controller.coarse_step"),
    ],
)
def test_what_it_cannot_serve_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        fxhekm.prepare(coarse(small_duct(**keys)))
