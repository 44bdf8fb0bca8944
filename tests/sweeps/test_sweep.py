import csv
import importlib.util
import itertools

import numpy as np
import pytest

import fxhekm
from fxhekm.support.locations import EXAMPLES
from small_duct import PRIMARY, SECONDARY, rumble, small_duct

PAPER = EXAMPLES / "paper.toml"
GRID = {"controller.taps": [8, 16], "controller.rho": [0.02, 0.1, 0.3]}


def test_each_row_is_that_points_simulation(cli, tmp_path):
    settings = ("--set", "controller.arithmetic=fixed,float32", "--set", "controller.rho=0.01:1:3:log")
    outcome = cli("sweep", PAPER, *settings, "--out", tmp_path, "--trials", 2, "--json")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["controller.rho"] for row in rows] == ["0.01", "0.1", "1.0"] * 2
    for row in rows:
        design = fxhekm.load_design(PAPER).with_values({"controller.rho": float(row["controller.rho"])})
        alone = fxhekm.simulate(design, arithmetic=row["controller.arithmetic"], trials=2)
        assert float(row["reduction_db"]) == alone.reduction_db
    assert outcome.json["best"]["controller.rho"] == 0.1
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_sweep_goes_on_where_it_stopped(tmp_path):
    def interrupt(fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fxhekm.sweep(PAPER, GRID, folder=tmp_path, progress=interrupt)
    next((tmp_path / "points").iterdir()).write_text("{")
    again = fxhekm.sweep(PAPER, GRID, folder=tmp_path)
    assert again.resumed == 2
    assert again.rows == fxhekm.sweep(PAPER, GRID, workers=1).rows


def test_changed_data_is_not_resumed(tmp_path):
    design = small_duct(noise__reference=tmp_path / "x.npy", noise__seconds=0.5)
    resumed = []
    for seed in (0, 0, 1):
        np.save(tmp_path / "x.npy", rumble(0.5, seed))
        resumed.append(fxhekm.sweep(design, {"controller.taps": [8]}, folder=tmp_path).resumed)
    assert resumed == [0, 1, 0]


def test_a_point_that_is_refused_becomes_a_row_and_a_misspelt_key_an_error(cli, tmp_path):
    result = fxhekm.sweep(PAPER, {"controller.taps": [4, 16], "controller.whitening_taps": [0, 8]})
    assert ["must be shorter" in (row["failure"] or "") for row in result.rows] == [False, True, False, False]
    result.save(tmp_path)
    outcome = cli("sweep", PAPER, "--set", "controller.tap=4,8", "--out", tmp_path)
    assert outcome.status == 2
    assert "'taps'" in outcome.err


def test_a_dask_cluster_gives_the_same_rows(require):
    require(importlib.util.find_spec("distributed"), "dask")
    from distributed import LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(scheduler_port=0, **options) as cluster:
        remote = fxhekm.sweep(PAPER, GRID, scheduler=cluster.scheduler_address)
    assert remote.rows == fxhekm.sweep(PAPER, GRID).rows


def test_an_open_eta_does_not_cancel_the_swept_rho():
    rows = fxhekm.sweep(small_duct(noise__seconds=0.2), {"controller.rho": [0.001, 0.01, 0.03, 0.1]}).rows
    early = [row["reduction_db"] for row in rows]
    assert all(quicker > slower + 0.3 for slower, quicker in itertools.pairwise(early)), early


def test_text_is_never_written_as_a_formula(tmp_path):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "plain"]
    rows = [{"name": name, "plant.gain": -1.5, "failure": "=x.toml: wrong"} for name in names]
    fxhekm.Sweep(("name", "plant.gain"), tuple(rows), 0).save(tmp_path)
    written = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["name"] for row in written] == [*(f"'{name}" for name in names[:-1]), "plain"]
    assert {(row["plant.gain"], row["failure"]) for row in written} == {("-1.5", "'=x.toml: wrong")}


@pytest.mark.parametrize(
    ("key", "meant"), [("taps", "controller.taps"), ("rho", "controller.rho"), ("secnds", "noise.seconds")]
)
def test_a_key_without_its_table_is_completed(key, meant, cli, tmp_path):
    outcome = cli("sweep", PAPER, "--set", f"{key}=8", "--out", tmp_path, "--json")
    assert f"Did you mean '{meant}'" in outcome.json["error"]


def test_the_table_has_every_figure_and_one_for_each_microphone(tmp_path):
    design = small_duct(noise__seconds=1)
    np.save(tmp_path / "s.npy", np.column_stack([SECONDARY, np.roll(SECONDARY, 1)]))
    np.save(tmp_path / "p.npy", np.column_stack([PRIMARY, np.roll(PRIMARY, 1)]))
    paths = {f"plant.{key}": {"file": tmp_path / f"{key[0]}.npy", "channel": "all"} for key in ("primary", "secondary")}
    fxhekm.sweep(design := design.with_values(paths), {"controller.taps": [24]}, workers=1).save(tmp_path)
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    alone = fxhekm.simulate(design.with_values({"controller.taps": 24})).summary()
    assert [float(row[f"microphones_db.{m}"]) for m in (0, 1)] == list(alone["microphones_db"])
    assert {name for name, figure in alone.items() if isinstance(figure, int | float)} <= set(row)


def test_the_best_point_passes_if_any_does():
    rows = [{"passed": passed, "diverged": 0, "reduction_db": db} for passed, db in ((False, 9), (True, 7), (True, 5))]
    assert fxhekm.Sweep((), tuple(rows), 0).best is rows[1]
