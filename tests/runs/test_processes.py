"""Float64 trials in worker processes."""

import math
import os

import numpy as np
import pytest

import fxhekm
from fxhekm import ToolchainError
from fxhekm.runs import simulation
from fxhekm.runs.processes import in_processes
from small_duct import SECONDARY, small_duct


def test_the_result_is_that_of_one_process(monkeypatch, tmp_path):
    monkeypatch.setattr(simulation, "SLOW_BATCH_SAMPLES", 400)
    np.save(path := tmp_path / "secondary.npy", SECONDARY)
    design = small_duct(noise__seconds=0.2, controller__arithmetic="float64", plant__secondary={"file": path})
    setup = fxhekm.prepare(design)
    alone = fxhekm.simulate(setup, trials=3, workers=1)
    monkeypatch.setattr(simulation, "run_trials", None)  # so only another process can run them
    shared = fxhekm.simulate(setup, trials=3, workers=2)
    assert np.array_equal(alone.mse, shared.mse)
    assert np.array_equal(alone.signals.y, shared.signals.y)


def test_a_users_own_rule_stays_in_this_process(monkeypatch, own_rules):
    monkeypatch.setattr(simulation, "SLOW_BATCH_SAMPLES", 400)
    fxhekm.register_rule(fxhekm.Rule("mine", lambda size, _: size, {"mu": 0.05}, normalised=True))
    design = small_duct(noise__seconds=0.2, controller__arithmetic="float64", controller__algorithm="mine")
    assert fxhekm.simulate(design, trials=3, workers=2).reduction_db > 1


def test_a_workers_error_is_raised_here():
    with pytest.raises(ValueError, match="math domain"):
        list(in_processes(math.sqrt, [4, -1], 2))


def test_a_worker_that_dies_is_reported():
    with pytest.raises(ToolchainError, match="ended early"):
        list(in_processes(os._exit, [1], 2))
