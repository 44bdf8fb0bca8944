import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fxhekm
from fxhekm.designs import schema
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.values import FileTable
from fxhekm.support.locations import EXAMPLES
from small_duct import small_duct

GOOD = """format = 1
sample_rate = 8000
[plant]
primary = [0, 0, 0.5, 1]
secondary = [0, 1.0]
[noise]
reference = { alpha = 2, scale = 0.1 }
samples = 2000
[controller]
taps = 8
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("taps = 8", "tapz = 8", ["controller.tapz", "'taps'"]),
        ("taps = 8", 'taps = "8"', ["controller.taps", "whole number", "without quotes"]),
        ("taps = 8", "taps = 0", ["controller.taps", "at least 1"]),
        ("taps = 8", "taps = 1000000000", ["controller.taps", "at most"]),
        ("taps = 8", "rho = nan", ["controller.rho", "finite"]),
        ("taps = 8", "p = -1", ["controller.p", "above 0"]),
        ("taps = 8", 'algorithm = "fxhekn"', ["'fxhekm'"]),
        ("taps = 8", 'arithmetic = "fixd"', ["'fixed'"]),
        ("taps = 8", 'initial_weights = "weiner"', ["controller.initial_weights", "'wiener'"]),
        ("taps = 8", "sensor_std = 0.1", ["Move it under [noise]"]),
        ("taps = 8", '[target]\nboard = "nucleo"', ["target.board", "nucleo-f429zi"]),
        ("[0, 1.0]", '"absent.wav"', ["plant.secondary", "absent.wav"]),
        ("[0, 1.0]", "[0, 0]", ["plant.secondary", "all zeros"]),
        ("[0, 1.0]", "[0, inf]", ["plant.secondary", "finite"]),
        ("secondary = [0, 1.0]", "", ["plant.secondary", "missing"]),
        ("format = 1", "format = 2", ["format 2", "Upgrade"]),
        ("format = 1", "", ["format", "missing"]),
        ("samples = 2000", "samples = 2000\nseconds = 1", ["both set"]),
        ("samples = 2000", "seconds = 1e9", ["noise.seconds", "limit"]),
        ("samples = 2000", "samples = 2,000", ["not valid TOML", "thousands"]),
        ("alpha = 2", "alpha = 3", ["noise.reference.alpha", "at most 2"]),
    ],
)
def test_a_mistake_is_named_with_its_remedy(cli, tmp_path, old, new, words):
    path = tmp_path / "design.toml"
    path.write_text(GOOD.replace(old, new))
    outcome = cli("simulate", path, "--json")
    assert outcome.status == 2
    assert [word for word in words if word not in outcome.err] == []
    assert outcome.json["passed"] is False


def _keys(table, prefix=""):
    return [prefix + name for name in table.model_fields]


KEYS = [
    *_keys(ControllerTable, "controller."),
    *_keys(schema.Converters, "plant.converters."),
    *(f"controller.{name}" for name in ("rho", "eta", "alpha", "p", "zeta")),
    *("noise.peak", "noise.sensor_std", "plant.loudspeaker_limit", "plant.feedback", "sample_rate"),
    *("noise.error", "noise.reference", "noise.reference_std", "noise.reference_disturbance", "plant.temperature_c"),
    *("plant.primary", "plant.secondary", "plant.variants", "require.stability_margin"),
]
ODD_VALUES = [0, 1, 2, 7, -1, 1e-12, 1e-3, 0.5, 60.0, 1e9, True, False, "", "none", [], [0.0], [1.0, -1.0], {}]
ODD_VALUES += [[[]], [{}], [[1.0], [0.0]], [[[1.0], [2.0]]], [[[[1.0]]]], [1.0, "a"], "feedback", "hybrid"]


@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(ODD_VALUES), min_size=1, max_size=2))
def test_any_value_either_runs_or_is_refused(changes):
    try:
        result = fxhekm.simulate(small_duct(noise__seconds=None, noise__samples=600).with_values(changes))
    except fxhekm.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert np.isfinite(result.signals.y).all() or result.diverged
        assert np.isfinite(fxhekm.assess(result.setup).bound_db)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_meets_its_own_pass_mark(path):
    assert "reduction_db" in tomllib.loads(path.read_text(encoding="utf-8"))["require"]
    assert fxhekm.simulate(path).passed


def test_an_unmet_pass_mark_is_status_1(cli, tmp_path):
    path = tmp_path / "design.toml"
    path.write_text(GOOD + "[require]\nreduction_db = 150\n")
    outcome = cli("simulate", path, "--json", "--signals", tmp_path / "run.npz")
    assert (outcome.status, outcome.json["passed"]) == (1, False)
    saved = np.load(tmp_path / "run.npz")
    np.testing.assert_allclose(saved["e"], saved["d"] - np.r_[0, saved["y"][:-1]], atol=1e-12)
    assert saved["w"].shape == (8,)


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/reference/design-file.md").read_text(encoding="utf-8")
    tables = [t for t in vars(schema).values() if isinstance(t, type) and issubclass(t, schema.Table)]
    keys = {key for table in tables if table is not FileTable for key in table.model_fields}
    assert keys - set(re.findall(r"\w+", page)) == set()
