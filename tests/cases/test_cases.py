"""Small designs of the kinds that a new user tries first, each with the verdict and the advice that are right."""

import re
import tomllib
from pathlib import Path

import pytest

import fxhekm

CASES = Path(__file__).parent / "designs"
GIVEN = "leak_seconds = 300.0\ndelta_db = -30.0\nenergy_floor_db = -10.0\nscale_floor_db = -6.0\nboost_seconds = 3.0"


def case(name, **changes):
    return fxhekm.load_design(CASES / f"{name}.toml").with_values({k.replace("__", "."): v for k, v in changes.items()})


def narrowed(name, folder):
    """With less left open, so that tuning is quick."""
    text = (
        (CASES / f"{name}.toml")
        .read_text(encoding="utf-8")
        .replace("[controller]", "[controller]\ntracking = false\n" + GIVEN)
    )
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def remarks(found):
    return " ".join([*found.obstacles, *found.cautions])


def test_a_steady_hum_is_cancelled_without_a_trip_or_a_burst(cli):
    result = cli("simulate", CASES / "hum.toml", "--json").json
    assert (result["passed"], result["trips"], result["cautions"]) == (True, 0, [])
    assert result["reduction_db"] > 39
    assert result["loudest_db"] < -20


def test_a_tone_shows_no_causality_margin_where_a_fan_shows_the_true_one():
    def recorded(name):
        setup = fxhekm.prepare(case(name, noise__seconds=4, plant__changes=None))
        noise, stage = setup.scenario.first, setup.scenario.stages[0]
        changes = {"plant": {"secondary": stage.secondary}, "noise": {"reference": noise.x, "error": noise.d}}
        return fxhekm.assess(setup.design.with_values(changes))

    assert fxhekm.assess(case("identified_tone", noise__seconds=4)).causality_margin_ms == 4.5
    assert recorded("inverted").causality_margin_ms == pytest.approx(4.5, abs=0.5)
    assert "cannot be told from a tone" in " ".join(recorded("identified_tone").describe())


@pytest.mark.parametrize("seconds", [5, 9, 16, 25])
def test_swapped_wires_fail_at_any_length_and_say_why(seconds):
    setup = fxhekm.prepare(case("inverted", noise__seconds=seconds))
    assert "cancels next to nothing" in (failure := fxhekm.simulate(setup).failure) or "louder" in failure
    assert "After the change at 2 s" in remarks(fxhekm.assess(setup))


def test_swapped_paths_fail_and_say_why(cli):
    outcome = cli("simulate", CASES / "swapped_paths.toml", "--json")
    assert (outcome.status, outcome.json["limit"]) == (1, "causality")
    assert "causality" in outcome.json["failure"]
    assert "not swapped" in outcome.err


def test_a_limited_loudspeaker_does_what_the_advice_says_and_a_clipping_one_fails():
    setup = fxhekm.prepare(case("limited"))
    run, found = fxhekm.simulate(setup), fxhekm.assess(setup)
    assert run.passed and run.reduction_db > 5.5 and run.levels.reduction_dba > 5
    assert found.limit == "loudspeaker"
    assert float(re.search(r"about (\S+) dB", remarks(found))[1]) == pytest.approx(run.reduction_db, abs=1)
    assert "dB(A) louder" in fxhekm.simulate(case("limited", controller__limiter="clip")).failure


def test_a_hum_that_the_reference_hears_too_is_no_limit(cli, tmp_path):
    result = cli("design", narrowed("coherent_hum", tmp_path), "--out", tmp_path / "tuned.toml", "--json").json
    assert (result["passed"], result["limit"], result["cautions"]) == (True, None, [])
    assert 37.5 < result["reduction_db"] <= result["bound_db"] + 0.1
    assert result["noise_reduction_db"] > result["reduction_db"]


def test_design_and_simulate_give_one_figure_under_one_name(cli, tmp_path):
    tuned = cli("design", narrowed("noisy_sensor", tmp_path), "--out", tmp_path / "tuned.toml")
    simulated = cli("simulate", tmp_path / "tuned.toml")
    (line,) = (line for line in simulated.out.splitlines() if line.startswith("Reduction in the second half: 10."))
    assert line in tuned.out.splitlines()
    assert "Wiener bound: 10.2 dB" in tuned.out
    assert "Coherence limits" in tuned.err and "Coherence limits" in simulated.err


def test_a_short_filter_at_a_codecs_rate_is_told_to_slow_down_and_that_works():
    design = case("low_noise_48k", controller__taps=16)
    found = fxhekm.assess(design)
    assert (found.limit, "microphone" in remarks(found)) == ("rate", False)
    factor, taps, promised = re.search(
        r"decimation = (\d+) .* (\d+) taps, the bound would be (\S+)", remarks(found)
    ).groups()
    slower = fxhekm.prepare(design.with_values({"controller": {"decimation": int(factor), "taps": int(taps)}}))
    assert fxhekm.assess(slower).bound_db == pytest.approx(float(promised), abs=1)
    assert fxhekm.simulate(slower).reduction_db > 22


def test_an_earbud_at_a_codecs_rate_gets_lengths_that_fit_and_cancel(field_data):
    text = (CASES / "earbud_48k.toml").read_text(encoding="utf-8").replace("../../data/", "")
    run = fxhekm.simulate(fxhekm.Design.from_values(tomllib.loads(text), field_data))
    assert run.reduction_db > 12


def test_a_run_that_ends_short_of_its_bound_says_what_holds_it_back():
    setup = fxhekm.prepare(case("short_duct"))
    found, run = fxhekm.assess(setup), fxhekm.simulate(setup)
    promised = re.search(r'initial_weights = "wiener", it reaches (\S+) dB', found.shortfall(run))[1]
    started = fxhekm.simulate(setup.design.with_values({"controller.initial_weights": "wiener"}))
    assert started.reduction_db == pytest.approx(float(promised), abs=0.1)
    assert started.reduction_db > run.reduction_db + 3
