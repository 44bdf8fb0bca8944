import csv

import numpy as np
import pytest

from fxhekm import InputError, ToolchainError
from fxhekm.paper import EXPERIMENTS, reproduce, reproduction
from fxhekm.support.plots import block_means, new_figure, save_figure


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """A short run of every experiment, and its figures. Drawing them is most of the time, so that is left out."""
    figures, fractions = [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "render", lambda figure, suffix: figures.append(figure) or b"")
        result = reproduce(tmp_path_factory.mktemp("paper"), trials=24, arithmetic="float32", progress=fractions.append)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    return result, figures


def test_every_figure_comes_with_its_data_labels_and_legend(everything):
    result, figures = everything
    assert len(figures) == len(EXPERIMENTS) - 1
    for name, figure in zip(EXPERIMENTS, figures, strict=False):
        assert {result.folder / f"{name}.png", result.folder / f"{name}.csv"} <= set(result.files)
        assert figure.get_suptitle()
        assert all(axes.get_ylabel() for axes in figure.axes)
        assert figure.axes[-1].get_xlabel()
        assert figure.axes[-1].get_legend()
    curves = read(result.folder / "anr_gaussian.csv")
    (row,) = (
        r for r in read(result.folder / "summary.csv") if (r["experiment"], r["curve"]) == ("anr_gaussian", "fxgr")
    )
    assert (len(curves), curves[999]["n"], curves[999]["fxgr_anr_db"]) == (5000, "1000", row["anr_db_at_1000"])


def test_diverged_trials_are_shown_in_the_figure_and_the_data(everything):
    result, figures = everything
    (row,) = (r for r in result.curves if (r["experiment"], r["curve"]) == ("anr_impulsive", "fxlms"))
    legend = figures[EXPERIMENTS.index("anr_impulsive")].axes[-1].get_legend()
    assert row["diverged"] > 0
    assert f"FXLMS ({row['diverged']} diverged)" in [text.get_text() for text in legend.get_texts()]
    assert float(read(result.folder / "anr_impulsive.csv")[-1]["fxlms_diverged"]) == row["diverged"]


def test_the_verdicts_in_the_docs_stand(everything):
    rows = {(row["experiment"], row["curve"]): row for row in everything[0].curves}

    def anr(experiment, curve, n):
        return rows[experiment, curve][f"anr_db_at_{n}"]

    assert anr("anr_gaussian", "fxhekm", 5000) == pytest.approx(-21.5, abs=0.5)
    assert anr("anr_impulsive", "fxgr", 1000) - anr("anr_impulsive", "fxhekm", 1000) > 3
    assert anr("anr_impulsive", "fxnlms", 500) < anr("anr_impulsive", "fxhekm", 500)
    assert anr("matched_gain", "impulsive_fxgr", 1000) == pytest.approx(anr("anr_impulsive", "fxhekm", 1000), abs=0.2)
    assert not any(row["diverged"] for (experiment, _), row in rows.items() if experiment == "matched_gain")
    for panel, sign in (("fixed_snr", 1), ("fixed_std", -1)):
        mild, harsh = (anr("anr_impulsiveness", f"{panel}_fxhekm_alpha_{alpha}", 5000) for alpha in (1.7, 1.3))
        assert sign * (harsh - mild) > 0
    assert rows["error_impulses", "matched_fxhekm"]["noise_reduction_db"] > 30
    assert rows["error_impulses", "matched_fxnlms"]["noise_reduction_db"] < 10
    assert anr("loudness", "fxhekm_times_10", 5000) > -3


@pytest.mark.parametrize("name", ["identification_gaussian", "identification_impulsive"])
def test_both_methods_identify_the_secondary_path(everything, name):
    taps = read(everything[0].folder / f"{name}.csv")[:16]
    true, nlms, fitted = (np.array([float(tap[key]) for tap in taps]) for key in ("true", "nlms", "least_squares"))
    assert np.abs(nlms - true).max() < 0.02
    assert np.abs(fitted - true).max() < 0.005


def test_the_drawn_derivative_is_that_of_the_drawn_cost(everything):
    table = np.genfromtxt(everything[0].folder / "cost_alpha.csv", delimiter=",", names=True)
    np.testing.assert_allclose(np.gradient(table["cost_alpha_2"], table["e"]), table["derivative_alpha_2"], atol=1e-4)


def test_without_an_emulator_the_complexity_table_says_why(tmp_path):
    def missing(setup):
        raise ToolchainError("unicorn is not installed.")

    result = reproduce(tmp_path, only=["complexity"], measure=missing)
    assert (result.complexity[0]["multiplications"], result.complexity[0]["instructions_fixed"]) == (59, None)
    assert "not measured: unicorn is not installed" in (tmp_path / "complexity.md").read_text(encoding="utf-8")


def test_the_command_writes_pictures_and_keeps_edits(cli, tmp_path):
    arguments = ("paper", "--out", tmp_path, "--only", "mse", "--trials", 2, "--arithmetic", "fixed", "--json")
    assert len(cli(*arguments).json["curves"]) == 8
    assert (tmp_path / "mse.png").read_bytes().startswith(b"\x89PNG")
    first = (tmp_path / "mse.csv").read_bytes()
    (tmp_path / "mse.csv").write_text("mine")
    refused = cli(*arguments)
    assert (refused.status, (tmp_path / "mse.csv").read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert cli(*arguments, "--force", "--picture", "svg").status == 0
    assert (tmp_path / "mse.csv").read_bytes() == first
    assert b"<svg" in (tmp_path / "mse.svg").read_bytes()


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--only", "anr_snrr", "'anr_snr'"),
        ("--trials", 0, "from 1 to"),
        ("--arithmetic", "double", "float64"),
        ("--seed", -1, "0 or more"),
        ("--picture", "bmp", "png"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, tmp_path, option, value, words):
    outcome = cli("paper", "--out", tmp_path / "out", option, value)
    assert outcome.status == 2
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused(cli, tmp_path):
    (tmp_path / "out").write_text("mine")
    outcome = cli("paper", "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "Cannot write" in outcome.err


def test_a_figure_is_saved_only_in_a_known_format(tmp_path):
    figure, _ = new_figure(size=(1, 1))
    assert save_figure(figure, tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="png"):
        save_figure(figure, tmp_path / "a.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["a.PDF"]


def test_block_means_cover_every_sample():
    index, means = block_means(np.arange(10.0), 4)
    assert means.tolist() == index.tolist() == [1, 4, 7, 9]
