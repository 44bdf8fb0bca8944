"""Design files as Windows saves them, their limits, and what `simulate` says of the files that they name."""

import os
import tracemalloc

import numpy as np
import pytest
import soundfile

from fxhekm import InputError, load_design
from fxhekm.plant.scenario import load_scenario


def design(primary="[0, 0, 0.5]", secondary="[0, 1]", noise="samples = 400", controller="taps = 8"):
    return f"""# Conduit d'essai à 20 °C
format = 1
sample_rate = 8000
[plant]
primary = {primary}
secondary = {secondary}
[noise]
reference = {{ alpha = 2 }}
{noise}
[controller]
arithmetic = "float64"
{controller}
"""


@pytest.fixture
def measured(tmp_path, taps):
    (tmp_path / "mes données").mkdir()
    np.savetxt(tmp_path / "mes données" / "new réponse.txt", taps)
    return taps


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman"])
def test_encodings_with_accents_in_names(encoding, measured, save):
    text = design('"mes données/new réponse.txt"').replace("\n", "\r\n")
    scenario = load_scenario(load_design(save(text.encode(encoding), "essai n° 1.toml")))
    np.testing.assert_array_equal(scenario.stages[0].primary, measured)


@pytest.mark.parametrize(
    "source",
    [
        r'"mes données\new réponse.txt"',
        r'"mes donn\u00e9es\\new réponse.txt"',
        r"'.\mes données\new réponse.txt'",
        r'{ file = "C:\Users\ulrich\mes données\new réponse.txt" }',
        r'"\\server\rig\mes données\new réponse.txt"',
        r'"\\\\server\\rig\\mes données\\new réponse.txt"',
    ],
)
def test_windows_paths(source, measured, save):
    scenario = load_scenario(load_design(save(design(source), "a.toml")))
    np.testing.assert_array_equal(scenario.stages[0].primary, measured)


def test_initial_weights_take_their_gain(save):
    save("const int16_t w[] = {16384, -8192};", "w.h")
    path = save(design(controller=f'initial_weights = {{ file = "w.h", gain = {2**-15} }}'), "a.toml")
    assert load_scenario(load_design(path)).given["controller.initial_weights"].tolist() == [0.5, -0.25]


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"controller": "taps = 1_000_000_000"}, [], "at most 8192"),
        ({"noise": "seconds = 1e9"}, [], "limit of 200,000,000 samples"),
        ({"noise": "samples = 10_000_000_000"}, [], "noise.samples"),
        ({"primary": str([1] * 8193)}, [], "limit is 8,192"),
        ({}, ["--trials", 10**9], "100,000"),
    ],
)
def test_limits_are_refused_before_memory_is_allocated(keys, options, cause, save, cli):
    path = save(design(**keys), "a.toml")
    cli("simulate", "--help")  # so that imports are not counted
    tracemalloc.start()
    try:
        outcome, (_, most) = cli("simulate", path, *options), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (outcome.status, most < 10e6) == (2, True)
    assert cause in outcome.err


def test_a_run_too_long_for_this_computer(save, cli, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda _: 4096, raising=False)
    outcome = cli("simulate", save(design(noise="seconds = 100"), "a.toml"))
    assert outcome.status == 2
    assert "Set noise.seconds below 14" in outcome.err


def test_simulate_reports_trimming_resampling_and_latency(tmp_path, save, cli):
    soundfile.write(tmp_path / "p.wav", np.eye(1, 30000, 16000 + 1600)[0], 16000, "FLOAT")
    outcome = cli(
        "simulate", save(design('{ file = "p.wav", time_zero = 16000 }', noise="seconds = 0.3"), "a.toml"), "--json"
    )
    assert outcome.json["samples"] == 2400
    assert "note: plant.primary (p.wav): trimmed 16,000 samples (1000 ms) before t = 0, which loses 0%" in outcome.err
    assert "resampled from 16000 to 8000 Hz, which loses 5" in outcome.err
    assert "warning: plant.primary (p.wav): its latency, 100 ms" in outcome.err


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a"', " 'a.b' ", r'"\"#"'])
def test_a_deep_key_is_refused_before_it_is_parsed(line, part, save, monkeypatch):
    monkeypatch.setattr("tomllib.loads", None)
    with pytest.raises(InputError, match="line 2 has over 16 dotted parts"):
        load_design(save("format = 1\n" + line.format(".".join([part] * 30_000)), "deep.toml"))


def test_dots_in_text_are_no_key_and_backslashes_in_lists_are_folders(save):
    dots = ".".join("a" * 40)
    text = f'# {dots}\nformat = 1\nname = "{dots}\\t"\nsample_rate = 8000\n[noise]\nreference = "a\\new.wav"\n'
    design = load_design(save(text + '[plant]\nprimary = [1]\nsecondary = { file = "b\\two.wav" }\n', "d.toml"))
    assert (design.name, design.values["noise"]["reference"]) == (dots + "\t", r"a\new.wav")
    assert design.values["plant"]["secondary"] == {"file": r"b\two.wav"}


@pytest.mark.parametrize(
    ("content", "name"), [("t,h\n0,1\n", "ir.csv"), (b"RIFF\0\0", "ir.wav"), ("0.5\n" * 9, "ir.txt")]
)
def test_a_measurement_in_place_of_a_design_names_the_command(content, name, save, cli):
    assert f"fxhekm inspect {save(content, name)}" in cli("simulate", save(content, name), "--json").json["error"]


def test_a_design_in_place_of_a_measurement_names_the_command(save, cli):
    assert "fxhekm simulate" in cli("inspect", save("format = 1\n", "design.toml"), "--json").json["error"]
