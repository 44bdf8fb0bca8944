import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fxhekm
from fxhekm.designs.writer import design_text
from fxhekm.support.locations import EXAMPLES
from fxhekm.tuning import judge
from fxhekm.tuning.search import descend
from small_duct import PRIMARY, RATE, SECONDARY, level_db, rumble, small_duct

ECHOING = [*PRIMARY, *[0.0] * 30, 0.15]  # an echo beyond the taps keeps the bound near 20 dB
DESIGN = """# My rig, Größe 2
format = 1
sample_rate = 4000

[plant]
primary = "p.npy"   # measured on Tuesday
secondary = { file = "s.npy" }

[noise]
reference = "x.npy"
disturbance = "v.npy"

[controller]
taps = 16  # RAM is tight
alpha = 0.5

# the customer's figure
[require]
reduction_db = 10
"""


def gusts(seed):
    """Coloured noise that comes and goes."""
    loudness = np.repeat(np.random.default_rng(seed).choice([0.03, 0.3, 1], 30), 6 * RATE // 30)
    return lfilter([1], [1, -0.9], rumble(6, seed)) * loudness


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(judge, "MAX_RUNS", 40)


@pytest.fixture
def folder(tmp_path):
    x = gusts(0)
    for name, array in {
        "p": ECHOING,
        "s": SECONDARY,
        "x": x,
        "v": np.random.default_rng(1).normal(0, 0.01, len(x)),
    }.items():
        np.save(tmp_path / f"{name}.npy", array)
    (tmp_path / "design.toml").write_text(DESIGN, encoding="utf-8")
    return tmp_path


def test_the_tuned_file_is_complete_and_holds_on_other_noise_levels_and_paths(cli, folder):
    out = folder / "elsewhere" / "tuned.toml"
    outcome = cli("design", folder / "design.toml", "--out", out, "--json")
    assert outcome.status == 0
    text, tuned = out.read_text(encoding="utf-8"), fxhekm.load_design(out)
    assert not fxhekm.prepare(tuned).choices
    for kept in (
        "# My rig, Größe 2",
        "# measured on Tuesday",
        "taps = 16  # RAM is tight\nalpha = 0.5\n",
        "figure\n[require]",
    ):
        assert kept in text
    for key, choice in outcome.json["choices"].items():
        assert any(line.startswith(f"{key} = ") and choice["reason"] in line for line in text.splitlines())
    assert fxhekm.simulate(tuned).reduction_db == outcome.json["reduction_db"]

    unseen = tuned.with_values({"noise.reference": gusts(5)})
    reached = fxhekm.simulate(unseen).noise_reduction_db
    assert reached > fxhekm.assess(unseen).wiener_db - 2
    v = np.load(folder / "v.npy")
    for scale in (0.01, 100):
        scaled = tuned.with_values({"noise.reference": scale * gusts(5), "noise.disturbance": scale * v})
        assert fxhekm.simulate(scaled).noise_reduction_db == pytest.approx(reached, abs=0.1)
    wrong = 0.8 * np.convolve(SECONDARY, [0.6, 0.4])
    assert fxhekm.simulate(
        unseen.with_values({"plant.secondary": wrong, "controller.secondary_estimate": SECONDARY})
    ).passed
    moved = [{"at_seconds": 6.0, "primary": [0, 0, *np.negative(ECHOING)]}]
    signals = fxhekm.simulate(unseen.with_values({"plant.changes": moved, "noise.seconds": 18})).signals
    assert level_db(signals, 9, 12) < level_db(signals, 15, 18) + 3 < -8


def test_the_result_does_not_depend_on_the_workers():
    one, three = (fxhekm.tune(small_duct(noise__seconds=1), workers=count) for count in (1, 3))
    assert one.choices == three.choices


def test_tuning_improves_on_the_defaults():
    design = fxhekm.load_design(EXAMPLES / "duct.toml").with_values({"noise.seconds": 3, "controller.taps": 256})
    assert fxhekm.tune(design).simulation.reduction_db > fxhekm.simulate(design).reduction_db + 1


def test_an_edited_result_is_not_overwritten(cli, folder):
    (folder / "design.toml").write_text(DESIGN.replace("alpha = 0.5", 'preset = "paper"'), encoding="utf-8")
    command = ("design", folder / "design.toml", "--out", folder / "tuned.toml")
    assert cli(*command).status == cli(*command).status != 2
    (folder / "tuned.toml").write_text("# mine")
    assert cli(*command).status == 2
    assert (folder / "tuned.toml").read_text() == "# mine"
    assert cli(*command, "--force").status != 2
    assert fxhekm.load_design(folder / "tuned.toml").tables.controller.rule_values["rho"] == 0.1


def test_a_hopeless_design_fails_with_its_reason(cli, folder):
    np.save(folder / "s.npy", np.eye(60)[59])
    np.save(folder / "x.npy", np.random.default_rng(0).normal(size=RATE))
    outcome = cli("design", folder / "design.toml", "--out", folder / "tuned.toml")
    assert outcome.status == 1
    assert "Causality margin: -11.00 ms" in outcome.out
    assert "Move the reference microphone" in outcome.out


def test_a_named_board_bounds_the_search_and_refuses_what_misses_its_deadline():
    fast = small_duct(sample_rate=96000, noise__seconds=0.1, controller__taps=None, target__board="nucleo-f429zi")
    assert fxhekm.tune(fast).load.fraction <= judge.LOAD_BUDGET
    with pytest.raises(fxhekm.InputError, match=r"\d+ taps"):
        fxhekm.tune(fast.with_values({"controller.taps": 1024}))


HEAD = "format = 1\nsample_rate = 4000 # keep me\n"
REST = "[plant]\nprimary = [1]\nsecondary = [1]\n[noise]\nreference = [1, 2]"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + REST,
        HEAD + "controller = { taps = 4 }\n" + REST,
        HEAD + "controller.taps = 4\ncontroller.p = 2\n" + REST,
        HEAD + "[controller]\n[controller.secondary_estimate]\nfile = 's.wav'\n" + REST,
        (HEAD + REST + "\n[[plant.changes]]\nat_seconds = 1\n[controller]").replace("\n", "\r\n"),
    ],
)
def test_every_toml_layout_can_be_extended(tmp_path, text):
    (tmp_path / "d.toml").write_bytes(text.encode())
    changes = {"controller.rho": 1e-7, "controller.whitening": [0.5] * 11, "controller.taps": 16}
    design = fxhekm.load_design(tmp_path / "d.toml").with_values(changes)
    written = design_text(design, tmp_path, {"controller.rho": "because"})
    assert tomllib.loads(written) == design.values
    assert "\nsample_rate = 4000 # keep me" in written


@given(st.tuples(st.integers(0, 11), st.integers(0, 6)), st.tuples(st.integers(0, 11), st.integers(0, 6)))
def test_the_search_finds_the_bottom_of_a_bowl(start, bottom):
    def costs(points, best):
        return [float(np.sum(np.subtract(point, bottom) ** 2)) for point in points]

    assert descend(start, (12, 7), [{0: 1, 1: 1}, {0: 1}, {1: 1}], costs, lambda: 0.0) == bottom


def test_designing_again_turns_on_what_a_released_design_predates():
    released = fxhekm.load_design(Path(__file__).parents[1] / "released" / "0.1.0" / "design.toml")
    assert fxhekm.prepare(released).choices == {}
    again = fxhekm.tune(released)
    assert (again.choices["limiter"].value, again.choices["tracking"].value) == ("power", True)
    assert "load" in again.choices["tracking"].reason


def test_it_keeps_the_defaults_when_the_search_is_misled(monkeypatch):
    monkeypatch.setattr(judge.Judge, "_mean", lambda self, point: -self.outcomes[point][0].residual_db)
    monkeypatch.setattr(judge, "MAX_RUNS", 60)
    design = small_duct(noise__seconds=1)
    assert fxhekm.tune(design).simulation.reduction_db > fxhekm.simulate(design).reduction_db - 0.05


def test_a_design_with_several_measurements_is_tuned_for_all_of_them():
    late = [0.0, *SECONDARY]
    given = {"controller__delay_compensation": False, "controller__whitening": [], "controller__tracking": False}
    alone = small_duct(noise__seconds=2, controller__secondary_taps=len(SECONDARY), **given)
    variants = {"plant.variants": [{"name": "late", "secondary": late}]}
    both, nominal = fxhekm.tune(alone.with_values(variants)), fxhekm.tune(alone)
    assert "the variant late" in both.ordeals_db
    unprepared = fxhekm.simulate(nominal.design.with_values(variants)).variants["late"]
    assert both.simulation.variants["late"].reduction_db > max(unprepared.reduction_db - 0.1, 10)
