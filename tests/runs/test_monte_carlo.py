import tracemalloc

import numpy as np
import pytest

import fxhekm
from fxhekm.dsp import metrics
from fxhekm.paper.scenarios import SECONDARY, paper_design
from fxhekm.runs import simulation
from fxhekm.runs.trial import run_trials

# The mean ANR of 5,000 trials at n = 1000, 2000 and 5000, from a float64 loop written apart from this package.
ANR_DB = [
    (2.0, 0.01414, 300, (-21.0, -21.5, -21.5)),
    (1.7, 0.01, 1000, (-24.7, -26.3, -26.4)),
    (1.5, 0.01, 2000, (-25.5, -27.8, -28.2)),
    (1.3, 0.01, 2500, (-25.6, -29.7, -30.6)),
]


@pytest.mark.parametrize(("alpha", "sensor_std", "trials", "expected"), ANR_DB)
def test_fxhekm_meets_the_reference_anr(alpha, sensor_std, trials, expected):
    result = fxhekm.simulate(paper_design("fxhekm", alpha, sensor_std), arithmetic="float32", trials=trials, workers=1)
    assert result.diverged == 0
    assert result.anr_db[[999, 1999, 4999]] == pytest.approx(expected, abs=0.5)


def test_float64_gives_the_curve_that_the_core_does():
    design = paper_design("fxhekm", 1.5, 0.01)
    exact, core = (fxhekm.simulate(design, arithmetic=kind, trials=50).anr_db for kind in ("float64", "float32"))
    assert np.abs(exact - core).max() < 0.05


@pytest.mark.parametrize("arithmetic", ["float64", "float32", "fixed"])
def test_results_depend_on_the_seed_and_not_on_the_workers(arithmetic, monkeypatch):
    monkeypatch.setattr(simulation, "BATCH_SAMPLES", 2000)
    monkeypatch.setattr(simulation, "FLOAT64_BATCH_SAMPLES", 2000)
    design = paper_design("fxlms", 1.3, 0.01).with_values({"noise.samples": 400})
    one, *others = (fxhekm.simulate(design, arithmetic=arithmetic, trials=37, workers=n) for n in (1, 2, 5))
    for other in others:
        assert (other.summary(), other.diverged_at) == (one.summary(), one.diverged_at)
        assert (other.anr_db.tobytes(), other.mse.tobytes()) == (one.anr_db.tobytes(), one.mse.tobytes())
    reseeded = fxhekm.simulate(design.with_values({"noise.seed": 1}), arithmetic=arithmetic, trials=37)
    assert reseeded.reduction_db != one.reduction_db


def test_diverged_trials_are_counted_and_kept_out_of_the_means():
    setup = fxhekm.prepare(paper_design("fxlms", 1.5, 0.01, arithmetic="float64"))
    result = fxhekm.simulate(setup, trials=40)
    runs = [trial.signals for trial in run_trials(setup, [setup.scenario.trial(k) for k in range(40)])]
    sound = [run for run in runs if not metrics.diverged(run.d, run.e)]
    assert 3 < result.diverged == len(result.diverged_at) == 40 - len(sound) < 30
    assert not result.passed
    assert f"{result.diverged} of 40 trials diverged" in result.failure
    np.testing.assert_allclose(result.mse, np.mean([run.e**2 for run in sound], axis=0))
    np.testing.assert_allclose(
        result.anr_db, np.mean([metrics.anr_db(run.d, run.e) for run in sound], axis=0), atol=1e-9
    )


@pytest.mark.parametrize("arithmetic", ["float64", "float32", "fixed"])
@pytest.mark.filterwarnings("error")
def test_a_step_far_too_large_diverges_in_every_trial(arithmetic):
    result = fxhekm.simulate(paper_design("fxlms", 2.0, 0.01, mu=50.0), arithmetic=arithmetic, trials=3)
    assert result.diverged == 3
    assert max(result.diverged_at) < 100


def test_memory_does_not_grow_with_the_trials():
    setup = fxhekm.prepare(paper_design("fxhekm", 2.0, 0.01))

    def peak(trials):
        tracemalloc.start()
        try:
            fxhekm.simulate(setup, trials=trials, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak(60)
    assert peak(400) < 1.2 * few


@pytest.mark.parametrize("alpha", [2.0, 1.5])
def test_an_identified_secondary_path_serves_as_well_as_the_true_one(alpha):
    designs = [paper_design("fxhekm", alpha, 0.01, secondary_estimate=kind) for kind in ("exact", "identify")]
    exact, identified = (fxhekm.simulate(design, arithmetic="float32", trials=20) for design in designs)
    miss = np.linalg.norm(identified.setup.controller.secondary - SECONDARY) / np.linalg.norm(SECONDARY)
    assert 0 < miss < 0.01
    assert identified.final_anr_db == pytest.approx(exact.final_anr_db, abs=0.1)
